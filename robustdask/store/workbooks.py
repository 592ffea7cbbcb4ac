"""Tables as Excel workbooks, with real dates and numbers, and text that never becomes a formula."""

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

# These are Excel's limits. A longer table goes on in further sheets.
_ROWS_PER_SHEET = 2**20 - 1
_MAX_COLUMNS = 2**14
_MAX_TEXT_LENGTH = 2**15 - 1
# Excel counts days wrongly before this one, and has none before 1900.
_FIRST_DAY = datetime(1900, 3, 1)
_NUMBER_FORMATS = {
    "money": "#,##0.00##",
    "score": "0.00",
    "day": "yyyy-mm-dd",
    "moment": "yyyy-mm-dd hh:mm:ss",
    "utc": 'yyyy-mm-dd hh:mm:ss "UTC"',
}
# A column is as wide as its longest text in this many first rows, up to the limit in characters.
_ROWS_FOR_WIDTH = 200
_MAX_WIDTH = 70


def as_workbook(table: pd.DataFrame) -> bytes:
    """The .xlsx file of a table. The same table always gives the same bytes."""
    from xlsxwriter import Workbook

    if table.shape[1] > _MAX_COLUMNS:
        raise InputError(f"A workbook holds {_MAX_COLUMNS:,} columns, not {table.shape[1]:,}. Use .csv.")
    content = io.BytesIO()
    # The workbook is built in memory, so that no account's figures are left among the temporary files.
    book = Workbook(content, {"in_memory": True})
    book.set_properties({"created": datetime(2000, 1, 1)})
    formats = {name: book.add_format({"num_format": code}) for name, code in _NUMBER_FORMATS.items()}
    formats["heading"] = book.add_format({"bold": True, "bottom": 1, "quote_prefix": True})
    # With the prefix, a cell stays text even when someone edits it.
    formats["text"] = book.add_format({"quote_prefix": True})
    for start in range(0, max(len(table), 1), _ROWS_PER_SHEET):
        _write_sheet(book.add_worksheet(), table.iloc[start : start + _ROWS_PER_SHEET], formats)
    book.close()
    return content.getvalue()


def _write_sheet(sheet: Any, table: pd.DataFrame, formats: dict[str, Any]) -> None:
    for number, (name, column) in enumerate(table.items()):
        format_name = _format_name(str(name), column)
        column = column.dt.tz_convert(None) if format_name == "utc" else column
        sheet.write_string(0, number, str(name), formats["heading"])
        sheet.set_column(number, number, _column_width(str(name), column, format_name))
        for row, value in zip((np.flatnonzero(column.notna()) + 1).tolist(), column.dropna(), strict=True):
            if isinstance(value, str) and len(value) > _MAX_TEXT_LENGTH:
                raise InputError(
                    f"A text in column {quoted(name)} has {len(value):,} characters, and a cell of a "
                    f"workbook holds {_MAX_TEXT_LENGTH:,}. Use .csv or .parquet."
                )
            _write_cell(sheet, (row, number), value, format_name, formats)
    sheet.freeze_panes(1, min(table.shape[1], 1))
    if table.shape[1]:
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)


def _format_name(name: str, column: pd.Series) -> str:
    """The column's key in ``_NUMBER_FORMATS``, or the empty text if it needs no format."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return "utc"
    if column.dtype.kind == "M":
        return "day" if (column.dropna() == column.dropna().dt.normalize()).all() else "moment"
    if name in money.COLUMNS and column.dtype.kind in "fiu":
        return "money"
    return "score" if name == "score" else ""


def _write_cell(
    sheet: Any, cell: tuple[int, int], value: Any, format_name: str, formats: dict[str, Any]
) -> None:
    """Write a value with its type's own call. XlsxWriter's general one turns text into formulas and links."""
    if isinstance(value, str):
        if value:
            sheet.write_string(*cell, value, formats["text"])
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(*cell, bool(value))
    elif isinstance(value, numbers.Real) and math.isfinite(value) and _fits_excel_precision(value):
        sheet.write_number(*cell, value, formats.get(format_name))
    elif isinstance(value, date) and not getattr(value, "tzinfo", None) and pd.Timestamp(value) >= _FIRST_DAY:
        sheet.write_datetime(
            *cell, pd.Timestamp(value).to_pydatetime(warn=False), formats.get(format_name) or formats["day"]
        )
    else:
        sheet.write_string(*cell, str(value), formats["text"])


def _fits_excel_precision(value: Any) -> bool:
    """Whether a number may be written as one. Excel keeps 15 digits, and a card number has 16."""
    return isinstance(value, float) or abs(value) < 10**15


def _column_width(name: str, column: pd.Series, format_name: str) -> int:
    """A width in characters, with room for the filter button. Excel shows a number that overflows as ###."""
    if format_name in ("day", "moment", "utc"):
        widest = len(_NUMBER_FORMATS[format_name])
    elif format_name == "money":
        widest = len(f"{-column.abs().max():,.4f}")
    else:
        widest = (
            0 if format_name else max((len(str(value)) for value in column.head(_ROWS_FOR_WIDTH)), default=0)
        )
    return min(max(widest + 2, len(name) + 4), _MAX_WIDTH)


def read_workbook(content: bytes) -> pd.DataFrame:
    """The rows of a workbook's first sheet as text, for short lists that were exported and then edited."""
    from python_calamine import CalamineError

    try:
        return pd.read_excel(io.BytesIO(content), engine="calamine", dtype=str, keep_default_na=False)
    except CalamineError as error:
        raise ValueError(f"it is not a workbook ({error})") from None
