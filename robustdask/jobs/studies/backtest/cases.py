"""The cases of a backtest: the user's own, or incidents planted after the fit."""

import io
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError
from robustdask.kernels.incidents import typical_sizes
from robustdask.phrases import counted, listed, quoted
from robustdask.simulation import cases as planting
from robustdask.store import exports, folder, places, workbooks
from robustdask.store.ids import positions

_COLUMN_ALIASES = {"account": "series", "id": "series", "first": "first_day", "last": "last_day"}
_COLUMNS = ["series", "first_day", "last_day"]
# More would add little precision, and too many on one day would make it a day that the whole bank shares.
_MOST_PLANTED, _MOST_PLANTED_A_DAY = 2000, 10


def read_cases(source: Any) -> pd.DataFrame:
    """A table, or a .csv, .parquet or .xlsx file, as ``series``, ``first_day``, ``last_day`` and the rest."""
    name = "The table of cases" if isinstance(source, pd.DataFrame) else str(source)
    table = source if isinstance(source, pd.DataFrame) else _read_file(source)
    normalized = ["_".join(str(column).lower().split()) for column in table.columns]
    table = table.set_axis(
        [
            column_name
            if _COLUMN_ALIASES.get(column_name) in normalized
            else _COLUMN_ALIASES.get(column_name, column_name)
            for column_name in normalized
        ],
        axis=1,
    )
    if any(list(table.columns).count(column) != 1 for column in _COLUMNS):
        raise InputError(
            f"{name} needs one column each of series (or account), first_day and last_day. "
            f"It has {listed(normalized)}."
        )
    table = table.assign(
        series=table["series"].astype(str),
        **{column_name: _parse_days(table[column_name], name) for column_name in _COLUMNS[1:]},
    )
    if len(backwards := table[table["last_day"] < table["first_day"]]):
        raise InputError(
            f"{name}: the case of account {quoted(backwards['series'].iloc[0])} ends before it begins."
        )
    return table.reset_index(drop=True)


def _read_file(source: Any) -> pd.DataFrame:
    if not places.is_path(source):
        raise InputError(f"cases must be a table or the path of a file, not {type(source).__name__}.")
    path = folder.locate(source) if places.is_remote(source) else places.checked_local_path(source)
    if not path.is_file():
        raise InputError(f'There is no file of cases at "{source}".')
    content = io.BytesIO(path.read_bytes())
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(content)
        if path.suffix.lower() == ".xlsx":
            return workbooks.read_workbook(content.getvalue())
        separator = max(",;\t", key=content.getvalue().partition(b"\n")[0].decode(errors="replace").count)
        table = pd.read_csv(content, sep=separator, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (ValueError, OSError) as error:
        raise InputError(f"{path} must be Parquet, .xlsx, or CSV in UTF-8: {error}") from None
    return table.map(exports.restore_text)


def _parse_days(column: pd.Series, name: str) -> pd.Series:
    days = pd.to_datetime(column.astype(str).str[:10], format="%Y-%m-%d", errors="coerce")
    if days.isna().any():
        wrong = quoted(column[days.isna()].iloc[0])
        raise InputError(f'{name}: {wrong} in column "{column.name}" is not a date as YYYY-MM-DD.')
    return days.astype("datetime64[s]")


def replayed_cases(cases: pd.DataFrame, panel: xr.DataArray, fit_days: int) -> pd.DataFrame:
    """The cases that begin on a replayed day, each with the ``row`` of its account."""
    ids, days = panel.get_index("series"), panel.get_index("day")[fit_days:]
    position = positions(ids, cases["series"])
    if len(unknown := cases["series"][position < 0].unique().tolist()):
        raise InputError(f"The balances lack these accounts of the cases: {listed(unknown)}.")
    inside, span = cases["first_day"].between(days[0], days[-1]), f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
    if not inside.any():
        raise InputError(f"No case begins on a replayed day, from {span}.")
    if not inside.all():
        execution.warn(
            f"Left out: {counted(int((~inside).sum()), 'case')} that did not begin on a replayed "
            f"day, from {span}."
        )
    return cases.assign(row=position)[inside].reset_index(drop=True)


def plant(panel: xr.DataArray, fit_days: int, seed: int) -> tuple[xr.DataArray, pd.DataFrame]:
    """The panel with an incident after the fit in up to half of the accounts, and those as cases."""
    rng, (n_series, n_days) = np.random.default_rng(seed), panel.shape
    count = min(max(n_series // 2, 1), _MOST_PLANTED, _MOST_PLANTED_A_DAY * (n_days - fit_days))
    rows = np.sort(rng.choice(n_series, count, replace=False))
    balance = np.array(panel.data[rows].compute())
    request, bank = (
        planting.IncidentPlanting(1.0, untouched_days=fit_days),
        typical_sizes(balance[:, :fit_days]),
    )
    first, last, code = planting.plant_cases(
        balance, np.arange(count), request, bank, rng.random((count, planting.N_DRAWS))
    )
    if not code.any():
        raise InputError(
            "No incident suits these accounts in the days after the fit. Give cases, or more days."
        )
    days, is_planted = panel["day"].values, code > 0
    cases = planting.case_table(
        panel.get_index("series")[rows[is_planted]],
        days[first[is_planted]],
        days[last[is_planted]],
        code[is_planted],
    )
    values: da.Array = panel.data.map_blocks(
        partial(_replace_later_days, rows, balance[:, fit_days:]), meta=np.empty((0, 0))
    )
    return panel.copy(deep=False, data=values), cases


def _replace_later_days(
    rows: np.ndarray, later: np.ndarray, block: np.ndarray, block_info: Any = None
) -> np.ndarray:
    start, stop = block_info[0]["array-location"][0]
    inside, block = (start <= rows) & (rows < stop), block.copy()
    block[rows[inside] - start, -later.shape[1] :] = later[inside]
    return block
