"""The table that every file format is turned into: named columns, a sample of rows, and batches of cells."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.strings import buffers, cell_text, is_text, to_mask
from robustdask.readers.ingest_report import ReadWarning, SkippedRows
from robustdask.readers.limits import MAX_COLUMNS

SAMPLE_ROWS = 200
# Names and dates stand in a table's first columns, so searches for them look no further.
COLUMNS_EXAMINED = 40
# Short rows are padded to the header's width, so a batch of them could grow without this limit.
_MOST_PADDED_CELLS = 2**25


@dataclass
class ParserNotes:
    """What a format's parser skipped, doubted or checked on its way to some rows.

    Of its bank ``statements``, so many ``reconciled``. ``redated`` counts the entries whose value date was
    moved into their statement's period.
    """

    skipped: SkippedRows = field(default_factory=SkippedRows)
    warnings: list[ReadWarning] = field(default_factory=list)
    statements: int = 0
    reconciled: int = 0
    redated: int = 0


@dataclass(frozen=True)
class Batch:
    """Some rows, by column, with the line of each.

    Text columns hold no nulls; others keep the file's type.
    """

    columns: dict[int, pa.Array]
    lines: np.ndarray
    # Each row's number of fields, not counting empty ones beyond the header. None if all match the header.
    widths: np.ndarray | None = None
    # The code page that the bytes were taken to be in, if nothing declared one and they are not UTF-8.
    assumed_encoding: str | None = None
    parser_notes: ParserNotes | None = None

    def cell(self, column: int, row: int) -> str:
        """One cell as text."""
        return cell_text(self.columns[column][int(row)].as_py())

    def empty_rows(self) -> np.ndarray:
        """Which rows hold nothing but separators. A spreadsheet may write a million of them."""
        empty = np.ones(len(self.lines), bool) if self.widths is None else self.widths <= len(self.columns)
        for cells in self.columns.values():
            empty &= np.diff(buffers(cells)[0]) == 0 if is_text(cells) else to_mask(cells.is_null())
            if not empty.any():
                break
        return empty


# A stream of loaders, each of which parses one batch when it is called. Reading the file is sequential, but
# threads can call the loaders in parallel.
BatchLoaders = Generator[Callable[[], Batch], None, None]


@dataclass(frozen=True)
class Table:
    """An opened file or data frame, whose rows can be read any number of times."""

    name: str  # For messages.
    stem: str  # The name without folder and suffix. It names the account if no column does.
    format: str  # For the report.
    names: list[str]  # The columns' headers.
    sample: list[list[str]]  # The first rows as trimmed text, from which the layout is decided.
    file_loaders: Callable[
        [Sequence[int]], BatchLoaders
    ]  # Streams at least the given columns of the file itself.
    header_line: int = 0
    line_word: str = "line"  # What messages call a row's number: "line" or "row".
    titles: list[list[str]] = field(default_factory=list)  # The rows above the header.
    is_sampled_whole: bool = False  # The sample has every row.
    has_names: bool = True  # Otherwise the names are the columns' numbers.
    roles: dict[str, int] | None = None  # Set where a banking standard fixes them, so that none is guessed.
    serial_shift: int = 0  # The days by which its serial dates are later than the same ones in Excel.
    is_from_spark: bool = False  # Spark writes a local midnight as an instant in UTC.
    separator: str | None = None
    assumed_encoding: str | None = None  # As in ``Batch``, for the header.
    # The columns after the file's own, which come from its path and have one value throughout.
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
        """A column's name for a message, with its number if the name is empty or not unique."""
        name = self.names[column]
        return quoted(name) if name and self.names.count(name) == 1 else f"{column + 1} {quoted(name)}"

    def filled_cells(self, column: int) -> list[str]:
        """The sample's cells in one column, without the empty ones."""
        return [row[column] for row in self.sample if row[column]]

    def with_column(self, column: int, change: Callable[[pa.Array], pa.Array]) -> "Table":
        """The table with one column's cells rewritten."""
        cells = change(pa.array([row[column] for row in self.sample], pa.string())).to_pylist()
        sample = [
            [*row[:column], cell, *row[column + 1 :]] for row, cell in zip(self.sample, cells, strict=True)
        ]
        return replace(
            self, sample=sample, file_loaders=partial(_loaders_with_change, self.file_loaders, column, change)
        )

    def with_constant(self, name: str, value: str) -> "Table":
        """The table with one more column, which has the same value in every row."""
        return replace(
            self,
            names=[*self.names, name],
            sample=[[*row, value] for row in self.sample],
            constants={**self.constants, len(self.names): value},
        )

    def batch_loaders(self, columns: Sequence[int]) -> BatchLoaders:
        """Stream the loaders of batches that have at least ``columns``, with the constant columns added."""
        for load_batch in self.file_loaders([column for column in columns if column not in self.constants]):
            yield partial(_with_constants, load_batch, self.constants)


def _loaders_with_change(
    loaders: Callable[[Sequence[int]], BatchLoaders],
    column: int,
    change: Callable[[pa.Array], pa.Array],
    columns: Sequence[int],
) -> BatchLoaders:
    def load_and_change(load_batch: Callable[[], Batch]) -> Batch:
        batch = load_batch()
        if column in batch.columns:
            batch.columns[column] = change(batch.columns[column])
        return batch

    for load_batch in loaders(columns):
        yield partial(load_and_change, load_batch)


def _with_constants(load_batch: Callable[[], Batch], constants: dict[int, str]) -> Batch:
    batch = load_batch()
    batch.columns.update({column: pa.repeat(value, len(batch.lines)) for column, value in constants.items()})
    return batch


def check_width(name: str, width: int) -> None:
    """Refuse a table with too many columns."""
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. Put the accounts in rows."
        )


def batch_from_rows(rows: list[list[str]], lines: list[int], width: int, name: str) -> Batch:
    """A batch from rows of any lengths, which are padded or cut to ``width``."""
    if len(rows) * width > _MOST_PADDED_CELLS:
        raise InputError(f"{name}: the rows from line {lines[0]} on have far fewer fields than the header.")
    widths = np.fromiter(map(len, rows), np.int64, len(rows))
    for position in np.flatnonzero(widths > width):
        widths[position] = max(width, filled_length(rows[position]))
        rows[position] = rows[position][:width]
    cells = zip_longest(*rows, [""] * width, fillvalue="")
    columns = {index: pa.array(column[:-1], pa.string()) for index, column in enumerate(cells)}
    return Batch(columns, np.array(lines, np.int64), widths if (widths != width).any() else None)


def filled_length(row: Sequence[str]) -> int:
    """The length of a row without its empty cells at the end."""
    length = len(row)
    while length and not row[length - 1].strip():
        length -= 1
    return length


def usual_length(rows: Sequence[Sequence[str]]) -> int:
    """The number of fields that most rows have."""
    lengths = [len(row) for row in rows]
    return max(set(lengths), key=lengths.count, default=0)
