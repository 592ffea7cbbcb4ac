"""What ``monitor`` learns from the whole bank: its units, its common days, a network and its calibration."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from robustdask import execution
from robustdask.kernels.incidents import PATTERNS, typical_sizes
from robustdask.kernels.monitor import calibration, census, learning
from robustdask.kernels.monitor.calibration import DAYS_PER_YEAR, LOG_ODDS_GRID
from robustdask.kernels.monitor.network import Network
from robustdask.kernels.monitor.planted_examples import MapTasks, Sample
from robustdask.methods.block_tasks import block_tasks
from robustdask.methods.detectors.base import Preparation
from robustdask.methods.detectors.monitor import sampling, scoring
from robustdask.methods.detectors.monitor.stored import FEATURES_VERSION, PREPARED
from robustdask.methods.fitted_accounts import Arrays
from robustdask.methods.mapping import as_kernel_array
from robustdask.phrases import counted, listed
from robustdask.store.ids import positions
from robustdask.store.schema import Origin

_YEAR = 365
_SAMPLE_DAYS = 3 * _YEAR  # Only the latest days are learnt from.
# Below any of these there is too little to learn from, and the stated defaults apply.
_FEWEST_ACCOUNTS, _FEWEST_DAYS, _FEWEST_YEARS, _FEWEST_MOVES = 20, 90, 20, 500
# A segment needs this much for a unit and a calibration of its own.
_SEGMENT_MOVES, _SEGMENT_YEARS = 100, 30
# The fit's first days have short histories, unlike any later day, so they are left out of the calibration.
_SETTLING_SHARE = 0.25
_MOST_VERDICTS = 2000  # Only the latest verdicts are learnt from.
_MOST_THREADS = 3  # for learning, which trains at most three networks
# A ledger has no row on most days, and hardly ever one that leaves the balance as it was.
_LEDGER_CARRIES, _LEDGER_REPEATS = 0.5, 0.1


@dataclass(frozen=True)
class _Bank:
    """All accounts, lazily. The sample's days run from ``first`` to the end."""

    values: da.Array
    origin: da.Array
    segment: np.ndarray
    first: int

    @property
    def first_counted_day(self) -> int:
        """The first of the sample's days on which alerts are counted. Whole years weigh each season alike."""
        n_days = self.values.shape[1] - self.first
        counted_days = n_days - int(_SETTLING_SHARE * n_days)
        return n_days - (counted_days - counted_days % _YEAR or counted_days)

    def in_blocks(self, per_account: np.ndarray) -> da.Array:
        return da.from_array(per_account, chunks=(self.values.chunks[0],))


def prepare(preparation: Preparation, attribute: str | None) -> xr.Dataset:
    """The variables of PREPARED, with the segments' names and the notes for the summary as attributes."""
    data, seed = preparation.data, preparation.trend.seed
    ids, values = data.get_index("series"), data["balance"].data
    names, segment = [], np.zeros(len(ids), np.int16)
    if attribute is not None:
        names = sampling.segment_names(data["attribute"].to_numpy(), attribute)
        segment = sampling.segment_codes(data["attribute"].to_numpy(), names)
    bank = _Bank(values, data["origin"].data, segment, max(values.shape[1] - _SAMPLE_DAYS, 0))
    reviewed = _locate_verdicts(preparation.verdicts, ids, data.get_index("day")[bank.first :])
    # A confirmed incident is no example of ordinary life, and no false alarm.
    usable = ~sampling.mask_of(reviewed["row"][reviewed["confirmed"]].to_numpy(), len(ids))
    choice = sampling.choose_samples(ids, usable, segment, seed)

    rows, n_learning = np.append(choice.learning, reviewed["row"]).astype(int), len(choice.learning)
    balance, origin = sampling.read_rows(values[:, bank.first :], bank.origin[:, bank.first :], rows)
    balance[~np.isfinite(balance)] = np.nan
    state = {
        "features_version": np.array(FEATURES_VERSION),
        "fitted_days": np.array(values.shape[1]),
        # In a ledger, a day without a row is one on which the account did not move.
        "carried_is_still": np.array(_is_ledger(balance, origin)),
        "unit": _median_moves(balance, segment[rows], len(names)),
    }
    state["survey"] = _survey(bank, state["unit"])
    common = census.common_kinds(state["survey"])
    in_units = (
        np.rint(balance / state["unit"][segment[rows], None] * census.STEPS_PER_UNIT) / census.STEPS_PER_UNIT
    )
    observed = scoring.observed_days(state | {"origin": origin})
    sample, reviewed_accounts = (
        Sample(in_units[part], observed[part]) for part in (slice(n_learning), slice(n_learning, None))
    )

    notes = []
    if state["carried_is_still"]:
        notes.append(
            "The feed lists an account only on days when it moves, so its other days count as still."
        )
    shortage = _explain_shortage(sample.balance)
    state["calibrated"] = np.array(shortage is None)
    if shortage is None:
        verdicts = learning.ReviewedAlerts(
            reviewed_accounts, *(reviewed[name].to_numpy() for name in learning.ReviewedAlerts._fields[1:])
        )
        halves = not len(choice.calibrating)
        state |= _learn(sample, verdicts, common[bank.first :], seed, halves=halves)
        state["fit_network"] = np.zeros(len(ids), np.uint8)
        state["fit_network"][choice.learning] = halves * (1 + np.arange(n_learning) % 2)
        counts, days = _count_alerts(
            bank, choice.learning if halves else choice.calibrating, state | {"common": common}
        )
        state["score_table"], pooled = _score_tables(counts, days)
        notes += _notes_on_learning(list(compress(names, pooled)), reviewed)
    else:
        notes.append(
            f"{shortage}, so alerts follow stated default rules, and false_alarm_rate is only a rough guide."
            + (" Verdicts were not used." if len(reviewed) else "")
        )
    arrays = {
        name: (variable.dims, state[name].astype(variable.dtype), variable.attrs)
        for name, variable in PREPARED.items()
        if name in state
    }
    return xr.Dataset(arrays, attrs={"segments": names, "notes": notes})


def _locate_verdicts(verdicts: pd.DataFrame | None, ids: pd.Index, days: pd.Index) -> pd.DataFrame:
    """The latest verdicts on these accounts and days, by position. Other methods' alerts last a day."""
    if verdicts is None:
        verdicts = pd.DataFrame({"series": ids[:0], "day": days[:0], "status": ids[:0]})
    verdicts = verdicts[verdicts["day"].between(days[0], days[-1])].tail(_MOST_VERDICTS)
    verdicts = verdicts.reindex(columns=["series", "day", "last_day", "status", "pattern"]).sort_values(
        ["series", "day"]
    )
    last_day = pd.to_datetime(verdicts["last_day"]).fillna(verdicts["day"])
    pattern = pd.Index(PATTERNS).get_indexer(verdicts["pattern"].astype(object))
    table = pd.DataFrame(
        {
            "row": positions(ids, verdicts["series"]),
            "first": (verdicts["day"] - days[0]).dt.days,
            "last": (last_day - days[0]).dt.days,
            "confirmed": verdicts["status"] == "confirmed",
            "pattern": np.where(pattern < 0, PATTERNS.index("unusual"), pattern),
        }
    )
    return table[table["row"] >= 0]


def _is_ledger(balance: np.ndarray, origin: np.ndarray) -> bool:
    """Whether the feed lists an account only on the days when it moves."""
    moves = np.diff(balance, axis=1)
    carried = (origin[:, 1:] == Origin.CARRIED)[np.isfinite(moves)]
    repeated = moves[np.isfinite(moves)][~carried] == 0
    return bool(
        carried.sum() > _LEDGER_CARRIES * len(carried) and repeated.sum() < _LEDGER_REPEATS * len(repeated)
    )


def _median_moves(balance: np.ndarray, segment: np.ndarray, n_segments: int) -> np.ndarray:
    """The median move of each segment that has enough moves, and last of the whole bank."""
    units = np.full(n_segments + 1, typical_sizes(balance).move)
    for number in range(n_segments):
        if (np.abs(np.diff(balance[segment == number], axis=1)) > 0).sum() >= _SEGMENT_MOVES:
            units[number] = typical_sizes(balance[segment == number]).move
    return units


def _survey(bank: _Bank, units: np.ndarray) -> np.ndarray:
    """The census of all accounts on all days."""
    state, everyone = {"unit": bank.in_blocks(units[bank.segment])}, np.ones(len(bank.segment), bool)
    tasks = block_tasks(_count_block, bank.values, state, everyone)
    size = 16 * bank.values.shape[1] * census.N_KINDS
    return sum(execution.results_in_groups(tasks, "Surveying the days", size), np.zeros((), np.int32))


def _count_block(_: int, __: np.ndarray, balance: np.ndarray, state: Arrays) -> np.ndarray:
    return census.count_moves(as_kernel_array(balance), as_kernel_array(state["unit"]), 0)


def _explain_shortage(balance: np.ndarray) -> str | None:
    """Why there is too little to learn from, if there is."""
    moves = (np.abs(np.diff(balance, axis=1)) > 0).sum(axis=1)
    for count, needed, what in (
        (np.count_nonzero(moves), _FEWEST_ACCOUNTS, "active account"),
        (balance.shape[1], _FEWEST_DAYS, "day"),
        (int(np.isfinite(balance).sum() / DAYS_PER_YEAR), _FEWEST_YEARS, "account-year"),
        (moves.sum(), _FEWEST_MOVES, "move"),
    ):
        if count < needed:
            return f"With {counted(int(count), what)} there are too few to calibrate on ({needed} are needed)"
    return None


@contextmanager
def _local_threads() -> Iterator[MapTasks]:
    """A ``map`` on as many threads of this process as the user allows. A cluster would only move data."""
    n_threads = min(dask.config.get("num_workers", None) or CPU_COUNT, _MOST_THREADS)
    if n_threads == 1:
        yield map
        return

    def map_tasks(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        # Unlike ``pool.map``, this takes only a few items ahead, which bounds the memory.
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * n_threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)

    with ThreadPoolExecutor(n_threads) as pool:
        yield map_tasks


def _learn(
    sample: Sample, verdicts: learning.ReviewedAlerts, common: np.ndarray, seed: int, *, halves: bool
) -> Arrays:
    """The stacked arrays of the networks that ``learning.learn_networks`` trains."""
    rng, networks = np.random.default_rng(seed), []
    with (
        # BLAS gets one thread, so that the sums inside a matrix product are always taken in the same order.
        threadpool_limits(1),
        _local_threads() as map_tasks,
        execution.progress_bar("Learning", 4 if halves else 2, "step") as bar,
    ):
        examples = learning.build_training_set(sample, common, verdicts, rng, map_tasks)
        bar.update()
        for network in learning.learn_networks(examples, halves, rng, map_tasks):
            networks.append(network)
            bar.update()
    return {
        name: np.array(arrays)
        for name, arrays in zip(Network._fields, zip(*networks, strict=True), strict=True)
    }


def _count_alerts(bank: _Bank, rows: np.ndarray, state: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """For each segment, the alerts that these accounts would raise at each threshold, and their days."""
    shared = {name: values for name, values in state.items() if name != "fit_network"}
    per_account = {"peer_group": bank.segment, "fit_network": state["fit_network"]}
    tasks = block_tasks(
        partial(_tally_block, shared, bank.first + bank.first_counted_day),
        bank.values,
        {"origin": bank.origin} | {name: bank.in_blocks(values) for name, values in per_account.items()},
        sampling.mask_of(rows, len(bank.segment)),
    )
    counts, days = np.zeros((len(state["unit"]), len(LOG_ODDS_GRID)), int), np.zeros(len(state["unit"]), int)
    for more_counts, more_days in execution.results_in_groups(tasks, "Calibrating", 4 * counts.nbytes):
        counts, days = counts + more_counts, days + more_days
    return counts, days


def _tally_block(
    shared: Arrays, since: int, _: int, wanted: np.ndarray, balance: np.ndarray, state: Arrays
) -> tuple[np.ndarray, np.ndarray]:
    """``_count_alerts`` for one block. The last four arguments are those of ``block_tasks``."""
    balance, state = balance[wanted], {name: values[wanted] for name, values in state.items()}
    moves = scoring.move_odds(balance, shared | state, 0, since)
    segment, n_rows = state["peer_group"], len(shared["unit"])
    counts = np.zeros((n_rows, len(LOG_ODDS_GRID)), int)
    for number in np.unique(segment):
        in_segment = segment[moves.row] == number
        counts[number] = calibration.count_alerts(
            moves.score[in_segment], moves.row[in_segment], moves.day[in_segment]
        )
    return counts, np.bincount(segment, np.isfinite(balance[:, since:]).sum(axis=1), n_rows).astype(int)


def _score_tables(counts: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's scores, and which segments are too small for their own and take the whole bank's."""
    pooled = days < _SEGMENT_YEARS * DAYS_PER_YEAR
    whole = calibration.score_table(counts.sum(axis=0), days.sum())
    tables = [
        whole if small else calibration.score_table(*tally)
        for small, *tally in zip(pooled, counts, days, strict=True)
    ]
    return np.array(tables), pooled


def _notes_on_learning(pooled: list[str], reviewed: pd.DataFrame) -> list[str]:
    confirmed = int(reviewed["confirmed"].sum())
    notes = []
    if pooled:
        notes.append(
            f"These segments are too small to calibrate, and use the whole bank's scores: {listed(pooled)}."
        )
    if len(reviewed):
        notes.append(
            f"The fit learnt from {confirmed:,} confirmed and "
            f"{counted(len(reviewed) - confirmed, 'dismissed alert')}."
        )
    return notes
