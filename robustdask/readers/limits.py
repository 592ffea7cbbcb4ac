"""The sizes beyond which input is refused. Each is well above real use; docs/input.md states them."""

MAX_COLUMNS = 100_000  # Six times Excel's limit, and over twice the days of a century.
MAX_LINE_BYTES = 2**23  # 80 bytes for each of those columns.
MAX_TITLE_LINES = 200
MAX_ID_BYTES = 1024
MAX_TYPES = 10_000
FIRST_YEAR, LAST_YEAR = 1900, 2199

# Exports compress 3 to 50 times. Only a file past the allowance is held to the ratio.
MAX_EXPANSION = 300
EXPANSION_ALLOWANCE = 2**27

MAX_CELLS_IN_MEMORY = 2**28  # 2 GiB of balances, when there is no store to write them to.
