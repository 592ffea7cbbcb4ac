"""A table as an Excel workbook, with real dates and numbers, and with text that is never anything else."""

import io
import math
import numbers
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.store import money

# Excel's limits. A longer table goes on in further sheets.
_ROWS_PER_SHEET, _MOST_COLUMNS, _LONGEST_TEXT = 2**20 - 1, 2**14, 2**15 - 1
# Excel counts days wrongly before this one, and has none before 1900.
_FIRST_DAY = datetime(1900, 3, 1)
_NUMBER_FORMATS = {
    "money": "#,##0.00##",
    "score": "0.00",
    "day": "yyyy-mm-dd",
    "moment": "yyyy-mm-dd hh:mm:ss",
    "utc": 'yyyy-mm-dd hh:mm:ss "UTC"',
}
_ROWS_FOR_WIDTH, _WIDEST = 200, 70


def as_workbook(table: pd.DataFrame) -> bytes:
    """The .xlsx file of a table. The same table always gives the same bytes."""
    from xlsxwriter import Workbook

    if table.shape[1] > _MOST_COLUMNS:
        raise InputError(f"A workbook holds {_MOST_COLUMNS:,} columns, not {table.shape[1]:,}. Use .csv.")
    content = io.BytesIO()
    # In memory, so that no account's figures are left in the system's folder of temporary files.
    book = Workbook(content, {"in_memory": True})
    book.set_properties({"created": datetime(2000, 1, 1)})
    looks = {name: book.add_format({"num_format": code}) for name, code in _NUMBER_FORMATS.items()}
    looks["heading"] = book.add_format({"bold": True, "bottom": 1, "quote_prefix": True})
    # With the prefix, a cell stays text even when someone edits it.
    looks["text"] = book.add_format({"quote_prefix": True})
    for start in range(0, max(len(table), 1), _ROWS_PER_SHEET):
        _fill(book.add_worksheet(), table.iloc[start : start + _ROWS_PER_SHEET], looks)
    book.close()
    return content.getvalue()


def _fill(sheet: Any, table: pd.DataFrame, looks: dict[str, Any]) -> None:
    for number, (name, column) in enumerate(table.items()):
        kind = _kind(str(name), column)
        column = column.dt.tz_convert(None) if kind == "utc" else column
        sheet.write_string(0, number, str(name), looks["heading"])
        sheet.set_column(number, number, _width(str(name), column, kind))
        for row, value in zip((np.flatnonzero(column.notna()) + 1).tolist(), column.dropna(), strict=True):
            if isinstance(value, str) and len(value) > _LONGEST_TEXT:
                raise InputError(
                    f"A text in column {quoted(name)} has {len(value):,} characters, and a cell of a "
                    f"workbook holds {_LONGEST_TEXT:,}. Use .csv or .parquet."
                )
            _write(sheet, (row, number), value, kind, looks)
    sheet.freeze_panes(1, min(table.shape[1], 1))
    if table.shape[1]:
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)


def _kind(name: str, column: pd.Series) -> str:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return "utc"
    if column.dtype.kind == "M":
        return "day" if (column.dropna() == column.dropna().dt.normalize()).all() else "moment"
    return "money" if name in money.COLUMNS and column.dtype.kind in "fiu" else "score" * (name == "score")


def _write(sheet: Any, cell: tuple[int, int], value: Any, kind: str, looks: dict[str, Any]) -> None:
    """Each type has its own call, because the general one makes formulas and links of text."""
    if isinstance(value, str):
        if value:
            sheet.write_string(*cell, value, looks["text"])
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(*cell, bool(value))
    elif isinstance(value, numbers.Real) and math.isfinite(value) and _is_held_exactly(value):
        sheet.write_number(*cell, value, looks.get(kind))
    elif isinstance(value, date) and not getattr(value, "tzinfo", None) and pd.Timestamp(value) >= _FIRST_DAY:
        sheet.write_datetime(
            *cell, pd.Timestamp(value).to_pydatetime(warn=False), looks.get(kind) or looks["day"]
        )
    else:
        sheet.write_string(*cell, str(value), looks["text"])


def _is_held_exactly(value: Any) -> bool:
    """Excel keeps 15 digits, and a card's number has 16."""
    return isinstance(value, float) or abs(value) < 10**15


def _width(name: str, column: pd.Series, kind: str) -> int:
    """In characters, with room for the heading's filter button. A number that does not fit shows as ###."""
    if kind in ("day", "moment", "utc"):
        widest = len(_NUMBER_FORMATS[kind])
    elif kind == "money":
        widest = len(f"{-column.abs().max():,.4f}")
    else:
        widest = 0 if kind else max((len(str(one)) for one in column.head(_ROWS_FOR_WIDTH)), default=0)
    return min(max(widest + 2, len(name) + 4), _WIDEST)


def read_workbook(content: bytes) -> pd.DataFrame:
    """The rows of a workbook's first sheet as text, for short lists that were exported and then edited."""
    from python_calamine import CalamineError

    try:
        return pd.read_excel(io.BytesIO(content), engine="calamine", dtype=str, keep_default_na=False)
    except CalamineError as error:
        raise ValueError(f"it is not a workbook ({error})") from None
