"""What every file format is turned into: named columns, a sample, and batches of cells."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.strings import buffers, cell_text, is_text, mask
from robustdask.readers.ingest_report import Caution, Skipped
from robustdask.readers.limits import MAX_COLUMNS

SAMPLE_ROWS = 200
# Names and dates stand in a table's first columns, so searches for them look no further.
COLUMNS_SEEN = 40
_MOST_PADDED_CELLS = 2**25


@dataclass
class Remarks:
    """What a format's parser left out, doubted or checked on its way to some rows."""

    skipped: Skipped = field(default_factory=Skipped)
    cautions: list[Caution] = field(default_factory=list)
    statements: int = 0
    reconciled: int = 0
    redated: int = 0


@dataclass(frozen=True)
class Batch:
    """Some rows. Text columns hold no nulls; others have the type that the file gave them."""

    columns: dict[int, pa.Array]
    lines: np.ndarray
    # Each row's number of fields, up to its last one with content where that is beyond the header's.
    widths: np.ndarray | None = None
    # The code page that its bytes were taken to be in, if nothing said so and they are not UTF-8.
    assumed_encoding: str | None = None
    remarks: Remarks | None = None

    def cell(self, column: int, row: int) -> str:
        """One cell as text."""
        return cell_text(self.columns[column][int(row)].as_py())

    def empty_rows(self) -> np.ndarray:
        """Which rows are bare separators, which a spreadsheet may write by the million."""
        empty = np.ones(len(self.lines), bool) if self.widths is None else self.widths <= len(self.columns)
        for cells in self.columns.values():
            empty &= np.diff(buffers(cells)[0]) == 0 if is_text(cells) else mask(cells.is_null())
            if not empty.any():
                break
        return empty


# Calling a piece parses it, which threads can do side by side.
Pieces = Generator[Callable[[], Batch], None, None]


@dataclass(frozen=True)
class Table:
    """An opened file or data frame. ``pieces`` streams at least the columns that it is asked for."""

    name: str
    stem: str
    format: str
    names: list[str]
    sample: list[list[str]]
    pieces: Callable[[Sequence[int]], Pieces]
    header_line: int = 0
    line_word: str = "line"
    titles: list[list[str]] = field(default_factory=list)  # The rows above the header.
    is_sampled_whole: bool = False
    has_names: bool = True  # Otherwise the names are the columns' numbers.
    roles: dict[str, int] | None = None  # Given where a standard fixes them, so that none is guessed.
    serial_shift: int = 0  # The days by which its serial dates are later than the same ones in Excel.
    is_from_spark: bool = False
    separator: str | None = None
    assumed_encoding: str | None = None
    # Columns after the file's own, taken from its path, with one value throughout.
    constants: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_width(self.name, len(self.names))

    @property
    def width(self) -> int:
        """The number of the file's own columns."""
        return len(self.names) - len(self.constants)

    def place(self, line: int) -> str:
        """Where a row is, for a message."""
        return f"{self.name}, {self.line_word} {line}" if line else self.name

    def label(self, column: int) -> str:
        """A column, for a message."""
        name = self.names[column]
        return quoted(name) if name and self.names.count(name) == 1 else f"{column + 1} {quoted(name)}"

    def filled(self, column: int) -> list[str]:
        """The sample's cells in one column, without the empty ones."""
        return [row[column] for row in self.sample if row[column]]

    def with_column(self, column: int, change: Callable[[pa.Array], pa.Array]) -> "Table":
        """The table with one column's cells rewritten."""
        cells = change(pa.array([row[column] for row in self.sample], pa.string())).to_pylist()
        sample = [
            [*row[:column], cell, *row[column + 1 :]] for row, cell in zip(self.sample, cells, strict=True)
        ]
        return replace(self, sample=sample, pieces=partial(_changed, self.pieces, column, change))

    def with_constant(self, name: str, value: str) -> "Table":
        """The table with one more column, which has the same value in every row."""
        return replace(
            self,
            names=[*self.names, name],
            sample=[[*row, value] for row in self.sample],
            constants={**self.constants, len(self.names): value},
        )

    def batches(self, columns: Sequence[int]) -> Pieces:
        """The pieces, with the constant columns added."""
        for piece in self.pieces([column for column in columns if column not in self.constants]):
            yield partial(_with_constants, piece, self.constants)


def _changed(
    pieces: Callable[[Sequence[int]], Pieces],
    column: int,
    change: Callable[[pa.Array], pa.Array],
    columns: Sequence[int],
) -> Pieces:
    def changed(piece: Callable[[], Batch]) -> Batch:
        batch = piece()
        if column in batch.columns:
            batch.columns[column] = change(batch.columns[column])
        return batch

    for piece in pieces(columns):
        yield partial(changed, piece)


def _with_constants(piece: Callable[[], Batch], constants: dict[int, str]) -> Batch:
    batch = piece()
    batch.columns.update({column: pa.repeat(value, len(batch.lines)) for column, value in constants.items()})
    return batch


def check_width(name: str, width: int) -> None:
    """Refuse a table with too many columns."""
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. Put the accounts in rows."
        )


def batch_of(rows: list[list[str]], lines: list[int], width: int, name: str) -> Batch:
    """A batch from rows of any lengths."""
    if len(rows) * width > _MOST_PADDED_CELLS:
        raise InputError(f"{name}: the rows from line {lines[0]} on have far fewer fields than the header.")
    widths = np.fromiter(map(len, rows), np.int64, len(rows))
    for position in np.flatnonzero(widths > width):
        widths[position] = max(width, extent(rows[position]))
        rows[position] = rows[position][:width]
    cells = zip_longest(*rows, [""] * width, fillvalue="")
    columns = {index: pa.array(column[:-1], pa.string()) for index, column in enumerate(cells)}
    return Batch(columns, np.array(lines, np.int64), widths if (widths != width).any() else None)


def extent(row: Sequence[str]) -> int:
    """The length of a row without its empty cells at the end."""
    length = len(row)
    while length and not row[length - 1].strip():
        length -= 1
    return length


def usual_length(rows: Sequence[Sequence[str]]) -> int:
    """The number of fields that most rows have."""
    lengths = [len(row) for row in rows]
    return max(set(lengths), key=lengths.count, default=0)
