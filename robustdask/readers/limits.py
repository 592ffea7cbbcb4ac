"""The sizes beyond which input is refused. Each is well above real use; docs/input.md states them."""

MAX_COLUMNS = 100_000  # Six times Excel's limit, and over twice the days of a century.
MAX_LINE_BYTES = 2**23  # 80 bytes for each of those columns.
MAX_TITLE_LINES = 200
MAX_ID_BYTES = 1024
MAX_TYPES = 10_000
MAX_ATTRIBUTE_VALUES = 10_000  # A spare column with more, and no telling name, is not kept.
MAX_DEPTH = 64  # Of XML and JSON. The deepest path in camt.053 has about 20 elements.
MAX_STATEMENT_ENTRIES = 1_000_000  # One statement is held in memory, to reconcile it.
MAX_JSON_VALUE_BYTES = 2**25  # A JSON value other than the outermost array is held in memory.
MAX_SHEET_CELLS = 2**23  # An xls or ods workbook is held in memory.
FIRST_YEAR, LAST_YEAR = 1900, 2199

# Exports compress 3 to 50 times. Only a file past the allowance is held to the ratio.
MAX_EXPANSION = 300
EXPANSION_ALLOWANCE = 2**27

MAX_CELLS_IN_MEMORY = 2**28  # 2 GiB of balances, when there is no store to write them to.
