"""From closing balances on disk to a lazy panel with every calendar day."""

import uuid
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import dask.array as da
import numpy as np
import xarray as xr

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.cells import dates
from robustdask.readers.cells.date_columns import FIRST_DAY
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.kernels import placing as kernels
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.options import ReadOptions
from robustdask.readers.parallel import with_progress
from robustdask.readers.records.collection import Collection
from robustdask.readers.span import check_span, describe_span
from robustdask.readers.spill import Spill
from robustdask.store.panel import SCRATCH_TASKS, make_dataset, series_per_block
from robustdask.store.schema import Origin

_CARRY = {"never": kernels.CARRY_NEVER, "last-row": kernels.CARRY_TO_LAST_ROW, "end": kernels.CARRY_TO_END}
_CARRY_TEXT = {
    "never": "reading fills in no day that has no row",
    "last-row": "a day without a row keeps the last balance, up to the account's last row",
    "end": "a day without a row keeps the last balance, up to the last day",
}
# Daily extracts list an open account on nearly every day that they cover; lists of changes do not.
_EXTRACT_COVERAGE = 0.75
# Blocks of a few days are so small that a task's own cost would outweigh its work.
_FEWEST_CELLS = 2**18


class _DisagreementError(Exception):
    """Two rows give one account different balances on one day. Its arguments are the account and the day."""


@dataclass(frozen=True)
class _Blocks:
    """Builds any block of the panel, in any process that can see the spill."""

    spill: Spill
    n_series: int
    first_day: int
    n_days: int
    size: int
    carry: str = "never"
    carry_blanks: bool = False
    padding: bool = False

    def accounts(self, block: int) -> range:
        return range(block * self.size, min((block + 1) * self.size, self.n_series))

    def placed(self, block: int) -> tuple[np.ndarray, np.ndarray, int]:
        """The values as given, which cells were given, and how many records were repeats."""
        accounts, repeats = self.accounts(block), 0
        values = np.empty((len(accounts), self.n_days))
        seen = np.zeros(values.shape, np.uint8)
        for found, offsets in self.spill.read(accounts):
            keys, closes = found.view(np.int32), found.view(np.float64)
            count, row, column = kernels.place(
                keys.reshape(len(found), -1),
                closes.reshape(len(found), -1),
                offsets - self.first_day,
                accounts.start,
                values,
                seen,
            )
            if row >= 0:
                raise _DisagreementError(int(found["account"][row]), int(found["day"][row] + offsets[column]))
            repeats += count
        return values, seen, repeats

    def surveyed(self, block: int, listed: np.ndarray) -> np.ndarray:
        """The kernel's counts, and the repeats last."""
        values, seen, repeats = self.placed(block)
        counts = np.zeros(kernels.WITH_BALANCE + 1, np.int64)
        kernels.survey(values, seen, listed, counts)
        return np.append(counts, repeats)

    def __call__(self, block_id: tuple[int, ...] = (0,)) -> tuple[np.ndarray, np.ndarray]:
        """A block's balances, and the ``Origin`` of each."""
        values, seen, _ = self.placed(block_id[0])
        kernels.fill(values, seen, _CARRY[self.carry], self.carry_blanks, self.padding)
        origin = np.where(seen == kernels.GIVEN, np.uint8(Origin.OBSERVED), np.uint8(Origin.CARRIED))
        return values, origin * ~np.isnan(values)


def assemble(collection: Collection, shapes: set[Shape], options: ReadOptions) -> tuple[xr.Dataset, da.Array]:
    """Check all the closes, decide when accounts are open, and return the lazy balances and their origins."""
    days = np.flatnonzero(collection.listed) + FIRST_DAY
    check_span(days, options.max_gap, partial(_place_of_day, collection))
    n_series, first_day, n_days = collection.accounts.count, int(days[0]), int(days[-1] - days[0]) + 1
    size = series_per_block(n_series, n_days)
    size *= max(_FEWEST_CELLS // (size * n_days), 1)
    blocks = _Blocks(collection.closes, n_series, first_day, n_days, size)
    counts = _survey(collection, blocks, np.searchsorted(days, np.arange(n_days + 1) + first_day))

    report = collection.report
    describe_span(days, n_series, report)
    if Shape.ACCOUNTS_ACROSS not in shapes:  # There a record is a cell, and not a row.
        report.discount("repeated, with the same balance", int(counts[-1]))
    if empty := n_series - int(counts[kernels.WITH_BALANCE]):
        report.warn(Concern.EMPTY, f"Every balance is empty for {empty:,} of {counted(n_series, 'account')}.")
    blocks = _with_rules(blocks, counts, shapes, options, report)
    pairs = da.map_blocks(
        blocks,
        chunks=da.core.normalize_chunks((size, -1), (n_series, n_days)),
        dtype=np.float64,
        meta=np.empty((0, 0)),
        name=f"{SCRATCH_TASKS}{uuid.uuid4().hex}",
    )
    values, origin = (
        pairs.map_blocks(itemgetter(part), meta=np.empty((0, 0), dtype))
        for part, dtype in enumerate((np.float64, np.uint8))
    )
    return make_dataset(values, collection.ids(), dates.iso(first_day)), origin


def _survey(collection: Collection, blocks: _Blocks, listed: np.ndarray) -> np.ndarray:
    jobs = [partial(blocks.surveyed, block, listed) for block in range(-(-blocks.n_series // blocks.size))]
    try:
        return np.asarray(np.sum([*with_progress(jobs, "Checking")], axis=0))
    except _DisagreementError as error:
        raise _disagreement(collection, blocks, *error.args) from None


def _disagreement(collection: Collection, blocks: _Blocks, account: int, day: int) -> InputError:
    places: dict[float, str] = {}
    for found, offsets in collection.closes.read(blocks.accounts(account // blocks.size)):
        found = found[found["account"] == account]
        cells = (found["day"][:, None] + offsets == day) & ~np.isnan(found["value"])
        for row, column in np.argwhere(cells)[:1000]:
            places.setdefault(float(found["value"][row, column]), collection.place(found["origin"][row]))
    (first, here), (second, there) = list(places.items())[:2]
    return InputError(
        f"{there}: duplicate rows disagree. Account {collection.account(account)} has the balance {second!r} "
        f"on {dates.iso(day)}, and {first!r} at {here}. If these are different accounts, name their column "
        "with --id. If they are transactions, name the amounts with --amount."
    )


def _with_rules(
    blocks: _Blocks, counts: np.ndarray, shapes: set[Shape], options: ReadOptions, report: Report
) -> _Blocks:
    extracts = counts[kernels.INNER_ROWS] >= _EXTRACT_COVERAGE * counts[kernels.INNER_DAYS]
    wide = shapes <= {Shape.DAYS_ACROSS, Shape.ACCOUNTS_ACROSS}
    carry = options.carry or ("last-row" if wide or (extracts and Shape.LEDGER not in shapes) else "end")
    padding = wide if options.zero_padding is None else options.zero_padding
    report.say("Carried", f"{_CARRY_TEXT[carry]} (--carry {carry})")
    if blanks := int(counts[kernels.INNER_BLANKS]):
        fate = "keep the last balance" if options.carry_blanks else "stay unknown (see --carry-blanks)"
        report.say("Blanks", f"{counted(blanks, 'empty cell')} between balances: such days {fate}")
    if counts[kernels.PADDED_ACCOUNTS] and Shape.LEDGER not in shapes:
        fate = "padding, not balances (see --no-zero-padding)" if padding else "balances (see --zero-padding)"
        report.say(
            "Zeros",
            f"the zeros on {counted(int(counts[kernels.PADDED_CELLS]), 'day')} at the start or end of "
            f"{counted(int(counts[kernels.PADDED_ACCOUNTS]), 'account')} are taken as {fate}",
        )
    return replace(blocks, carry=carry, carry_blanks=options.carry_blanks, padding=padding)


def _place_of_day(collection: Collection, day: int) -> str:
    for found, offsets in collection.closes.read(range(collection.accounts.count)):
        for origin in found["origin"][np.isin(found["day"], day - offsets)]:
            table = collection.table(origin)
            return table.place(table.header_line) if offsets.any() else collection.place(origin)
    return collection.tables[0].name
