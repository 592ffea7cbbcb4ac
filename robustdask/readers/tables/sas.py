"""SAS data sets and transport files as tables, through pandas's readers."""

import re
import struct
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.frames import from_pandas
from robustdask.readers.tables.table import Table

DATA_SET_SIGNATURE = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
TRANSPORT_SIGNATURE = b"HEADER RECORD*******LIB"

_ROWS_AT_ONCE = 2**15
_EPOCH = np.datetime64("1960-01-01", "s")
_SERIAL_SHIFT = int((np.datetime64("1960-01-01") - np.datetime64("1899-12-30")).astype(int))
_DATETIME_FORMATS = re.compile(r"DATETIME|DATEAMPM|[EB]8601D[TNZ]|IS8601DT")
_DATE_FORMATS = re.compile(
    r"DATE|DDMMYY|MMDDYY|YYMMDD|[EB]8601DA|IS8601DA|WEEKDAT|WORDDAT|EURDF|NLDATE|MONYY"
)
_MISREAD_ZERO = 1e-78  # pandas turns the zero of a transport file into 16 to the power of -65.
_DAMAGE_ERRORS = (
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    AttributeError,
    ArithmeticError,
    AssertionError,
    struct.error,
)


def open_sas(file: File, options: ReadOptions) -> Table:
    """Open a sas7bdat or xpt file."""
    parts = partial(_read_frames, file, options)
    example = next(parts(1), pd.DataFrame())
    return from_pandas(file.name, file.stem, "SAS", example, parts, serial_shift=_SERIAL_SHIFT)


def _read_frames(file: File, options: ReadOptions, rows: int = _ROWS_AT_ONCE) -> Iterator[pd.DataFrame]:
    sas_format = "xport" if file.start().startswith(TRANSPORT_SIGNATURE) else "sas7bdat"
    with file.open() as stream:
        try:
            # pandas only warns of a file that is cut short.
            with warnings.catch_warnings(action="error", category=UserWarning):
                reader = pd.read_sas(stream, format=sas_format, chunksize=rows, encoding=None)
            declared_encoding = getattr(reader, "inferred_encoding", "").partition("unknown")[0]
            count = 0
            expected = reader.nobs if sas_format == "xport" else reader.row_count
            for frame in reader:
                count += len(frame)
                yield _convert_columns(
                    frame, getattr(reader, "fields", []), options.encoding or declared_encoding
                )
        except (*_DAMAGE_ERRORS, UserWarning, LookupError) as error:
            raise file.damage_error(error) from None
    if count != expected:
        raise InputError(
            f"{file.name} is damaged or cut short: it has {count:,} of its {counted(expected, 'row')}."
        )


def _convert_columns(frame: pd.DataFrame, fields: list[dict[str, bytes]], encoding: str) -> pd.DataFrame:
    """Decode a frame's text, and turn the numbers that a transport file displays as dates into dates."""
    for name in frame.columns[frame.dtypes == "object"]:
        texts = {raw: _decode(raw, encoding) for raw in frame[name].dropna().unique()}
        frame[name] = frame[name].map(texts)
    for name, field in zip(frame.columns, fields, strict=False):
        if frame[name].dtype.kind == "f":
            values = frame[name].mask(frame[name].abs() < _MISREAD_ZERO, 0.0)
            display_format = field["nform"].decode().upper()
            if _DATETIME_FORMATS.match(display_format):
                values = _EPOCH + pd.to_timedelta(values, "s")
            elif _DATE_FORMATS.match(display_format):
                values = _EPOCH + pd.to_timedelta(values, "D")
            frame[name] = values
    return frame.reset_index(drop=True)


def _decode(value: bytes, encoding: str) -> str:
    return value.decode(encoding) if encoding else decoding.to_utf8(value, decoding.WESTERN)[0].decode()
