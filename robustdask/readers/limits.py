"""The sizes beyond which input is refused. Each is well above real use, and the manual states them all."""

from robustdask.errors import InputError

MAX_COLUMNS = 100_000  # Six times Excel's limit, and over twice the days of a century.
MAX_LINE_BYTES = 2**23  # 80 bytes for each of those columns.
# How many lines may stand above the header.
MAX_TITLE_LINES = 200
MAX_ID_BYTES = 1024
# How many different values the column that tells debits from credits may have.
MAX_TYPES = 10_000
# A column with more values than this is kept as an attribute only if its name says that it is one.
MAX_ATTRIBUTE_VALUES = 10_000
# How deeply XML and JSON may nest. The deepest path in camt.053 has about 20 elements.
MAX_DEPTH = 64
MAX_STATEMENT_ENTRIES = 1_000_000  # One statement is held in memory, to reconcile it.
MAX_JSON_VALUE_BYTES = 2**25  # A JSON value other than the outermost array is held in memory.
MAX_SHEET_CELLS = 2**23  # An xls or ods workbook is held in memory.
FIRST_YEAR, LAST_YEAR = 1900, 2199

# Real exports compress 3 to 50 times. The ratio applies only once a file has expanded beyond the allowance.
MAX_EXPANSION = 300
EXPANSION_ALLOWANCE = 2**27

MAX_CELLS_IN_MEMORY = 2**28  # 2 GiB of balances, when there is no store to write them to.


def too_long_error(name: str, line: int, what: str) -> InputError:
    """The error for a line, or a like part of a file, that is longer than ``MAX_LINE_BYTES``."""
    return InputError(f"{name}, line {line}: {what} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB.")
