"""Stage 5: lay out the spilled closing balances as a lazy panel that has every calendar day."""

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
from robustdask.readers.parallel import run_with_progress
from robustdask.readers.records.collection import Collection
from robustdask.readers.span import check_span, describe_span
from robustdask.readers.spill import Spill
from robustdask.store.panel import SCRATCH_TASKS, make_dataset, series_per_block
from robustdask.store.schema import Origin

_CARRY_CODES = {
    "never": kernels.CARRY_NEVER,
    "last-row": kernels.CARRY_TO_LAST_ROW,
    "end": kernels.CARRY_TO_END,
}
_CARRY_TEXT = {
    "never": "reading fills in no day that has no row",
    "last-row": "a day without a row keeps the last balance, up to the account's last row",
    "end": "a day without a row keeps the last balance, up to the last day",
}
# A daily extract lists each open account on nearly every day that it covers, and a list of changes does not.
# A source counts as a daily extract if its accounts have a row on at least this share of the listed days.
_EXTRACT_COVERAGE = 0.75
# A block has at least this many cells, or with few days a task's overhead would outweigh its work.
_FEWEST_CELLS = 2**18


class _DisagreementError(Exception):
    """Two rows give one account different balances on one day. Its arguments are the account and the day."""


@dataclass(frozen=True)
class _BlockBuilder:
    """Builds any block of ``size`` accounts from the spill, in any process that can see the spill's file."""

    spill: Spill
    n_series: int
    first_day: int
    n_days: int
    size: int
    carry: str = "never"
    carry_blanks: bool = False
    padding: bool = False

    def accounts(self, block: int) -> range:
        """The numbers of a block's accounts."""
        return range(block * self.size, min((block + 1) * self.size, self.n_series))

    def place_records(self, block: int) -> tuple[np.ndarray, np.ndarray, int]:
        """A block's balances before any is carried, each cell's state, and the number of repeated records."""
        accounts, repeats = self.accounts(block), 0
        values = np.empty((len(accounts), self.n_days))
        states = np.zeros(values.shape, np.uint8)
        for records, offsets in self.spill.read(accounts):
            keys, closes = records.view(np.int32), records.view(np.float64)
            count, row, column = kernels.place_closes(
                keys.reshape(len(records), -1),
                closes.reshape(len(records), -1),
                offsets - self.first_day,
                accounts.start,
                values,
                states,
            )
            if row >= 0:
                raise _DisagreementError(
                    int(records["account"][row]), int(records["day"][row] + offsets[column])
                )
            repeats += count
        return values, states, repeats

    def survey_block(self, block: int, listed_before: np.ndarray) -> np.ndarray:
        """The counts of ``kernels.survey`` for a block, followed by its number of repeated records."""
        values, states, repeats = self.place_records(block)
        counts = np.zeros(kernels.WITH_BALANCE + 1, np.int64)
        kernels.survey(values, states, listed_before, counts)
        return np.append(counts, repeats)

    def __call__(self, block_id: tuple[int, ...] = (0,)) -> tuple[np.ndarray, np.ndarray]:
        """A block's balances, and the ``Origin`` of each."""
        values, states, _ = self.place_records(block_id[0])
        kernels.carry_balances(values, states, _CARRY_CODES[self.carry], self.carry_blanks, self.padding)
        origin = np.where(states == kernels.GIVEN, np.uint8(Origin.OBSERVED), np.uint8(Origin.CARRIED))
        return values, origin * ~np.isnan(values)


def assemble_panel(
    collection: Collection, shapes: set[Shape], options: ReadOptions
) -> tuple[xr.Dataset, da.Array]:
    """Check all the closes, decide when accounts are open, and return the lazy balances and their origins."""
    days = np.flatnonzero(collection.is_day_listed) + FIRST_DAY
    check_span(days, options.max_gap, partial(_place_of_day, collection))
    n_series = collection.accounts.count
    first_day = int(days[0])
    n_days = int(days[-1] - days[0]) + 1
    block_size = series_per_block(n_series, n_days)
    block_size *= max(_FEWEST_CELLS // (block_size * n_days), 1)
    blocks = _BlockBuilder(collection.closes, n_series, first_day, n_days, block_size)
    counts = _survey_all_blocks(collection, blocks, np.searchsorted(days, np.arange(n_days + 1) + first_day))

    report = collection.report
    describe_span(days, n_series, report)
    # In that shape a record is a cell, so repeats cannot be counted as rows.
    if Shape.ACCOUNTS_ACROSS not in shapes:
        report.move_to_skipped("repeated, with the same balance", int(counts[-1]))
    if n_empty := n_series - int(counts[kernels.WITH_BALANCE]):
        report.warn(
            Concern.EMPTY, f"Every balance is empty for {n_empty:,} of {counted(n_series, 'account')}."
        )
    blocks = _with_fill_rules(blocks, counts, shapes, options, report)
    # Each task returns two arrays, which the two calls after this one take apart.
    values_and_origins = da.map_blocks(
        blocks,
        chunks=da.core.normalize_chunks((block_size, -1), (n_series, n_days)),
        dtype=np.float64,
        meta=np.empty((0, 0)),
        name=f"{SCRATCH_TASKS}{uuid.uuid4().hex}",
    )
    values, origin = (
        values_and_origins.map_blocks(itemgetter(part), meta=np.empty((0, 0), dtype))
        for part, dtype in enumerate((np.float64, np.uint8))
    )
    return make_dataset(values, collection.ids(), dates.iso_text(first_day)), origin


def _survey_all_blocks(
    collection: Collection, blocks: _BlockBuilder, listed_before: np.ndarray
) -> np.ndarray:
    """Sum the blocks' counts. This visits every record, and so finds any two that disagree."""
    jobs = [
        partial(blocks.survey_block, block, listed_before)
        for block in range(-(-blocks.n_series // blocks.size))
    ]
    try:
        return np.asarray(np.sum([*run_with_progress(jobs, "Checking")], axis=0))
    except _DisagreementError as error:
        raise _disagreement_error(collection, blocks, *error.args) from None


def _disagreement_error(collection: Collection, blocks: _BlockBuilder, account: int, day: int) -> InputError:
    """The error for two rows that give one account different balances on one day, with the place of each."""
    places: dict[float, str] = {}
    for records, offsets in collection.closes.read(blocks.accounts(account // blocks.size)):
        records = records[records["account"] == account]
        is_that_day = (records["day"][:, None] + offsets == day) & ~np.isnan(records["value"])
        for row, column in np.argwhere(is_that_day)[:1000]:
            places.setdefault(
                float(records["value"][row, column]), collection.place(records["location"][row])
            )
    (first_balance, first_place), (second_balance, second_place) = list(places.items())[:2]
    return InputError(
        f"{second_place}: duplicate rows disagree. Account {collection.quoted_id(account)} has the balance "
        f"{second_balance!r} on {dates.iso_text(day)}, and {first_balance!r} at {first_place}. If these are "
        "different accounts, name their column with --id. If they are transactions, name the amounts with "
        "--amount."
    )


def _with_fill_rules(
    blocks: _BlockBuilder, counts: np.ndarray, shapes: set[Shape], options: ReadOptions, report: Report
) -> _BlockBuilder:
    """Decide how far balances are carried and whether zeros are padding, and say so in the report."""
    is_daily_extract = counts[kernels.INNER_ROWS] >= _EXTRACT_COVERAGE * counts[kernels.INNER_DAYS]
    is_wide = shapes <= {Shape.DAYS_ACROSS, Shape.ACCOUNTS_ACROSS}
    carry = options.carry or (
        "last-row" if is_wide or (is_daily_extract and Shape.LEDGER not in shapes) else "end"
    )
    padding = is_wide if options.zero_padding is None else options.zero_padding
    report.add_fact("Carried", f"{_CARRY_TEXT[carry]} (--carry {carry})")
    if n_blanks := int(counts[kernels.INNER_BLANKS]):
        treatment = "keep the last balance" if options.carry_blanks else "stay unknown (see --carry-blanks)"
        report.add_fact(
            "Blanks", f"{counted(n_blanks, 'empty cell')} between balances: such days {treatment}"
        )
    if counts[kernels.PADDED_ACCOUNTS] and Shape.LEDGER not in shapes:
        treatment = (
            "padding, not balances (see --no-zero-padding)" if padding else "balances (see --zero-padding)"
        )
        report.add_fact(
            "Zeros",
            f"the zeros on {counted(int(counts[kernels.PADDED_CELLS]), 'day')} at the start or end of "
            f"{counted(int(counts[kernels.PADDED_ACCOUNTS]), 'account')} are taken as {treatment}",
        )
    return replace(blocks, carry=carry, carry_blanks=options.carry_blanks, padding=padding)


def _place_of_day(collection: Collection, day: int) -> str:
    """Where a day was first read, for a message."""
    for records, offsets in collection.closes.read(range(collection.accounts.count)):
        for location in records["location"][np.isin(records["day"], day - offsets)]:
            table = collection.table(location)
            return table.place(table.header_line) if offsets.any() else collection.place(location)
    return collection.tables[0].name
