"""Sort records by account, and lay their balances out by day."""

import numpy as np

from robustdask.kernels.jit import kernel, subroutine

# The state of a cell of the panel: no row gave it, a row left it empty, or a row gave a balance.
NO_ROW, BLANK, GIVEN = 0, 1, 2
# How far ``carry_balances`` carries a balance over days without a row.
CARRY_NEVER, CARRY_TO_LAST_ROW, CARRY_TO_END = 0, 1, 2
# The positions of the counts that ``survey`` makes. "Inner" days lie between an account's first and last row.
INNER_DAYS = 0  # The inner days on which any account has a row.
INNER_ROWS = 1  # The inner days on which the account itself has a row.
INNER_BLANKS = 2  # The empty cells between two balances.
PADDED_ACCOUNTS = 3  # The accounts that start or end with zeros.
PADDED_CELLS = 4  # The days that those zeros cover.
WITH_BALANCE = 5  # The accounts that have any balance.

_KEY_WORDS = 2  # A record's account, day and location come before its values.


@kernel(allocates=False)
def counting_sort(records: np.ndarray, keys: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    """Sort records stably by keys from 0, so that key ``k`` ends up at ``out[bounds[k]:bounds[k + 1]]``.

    The caller fills ``bounds`` with zeros. Its length is the largest key plus 3.
    """
    for key in keys:
        bounds[np.uint64(key + 2)] += 1
    for key in range(2, len(bounds)):
        bounds[key] += bounds[key - 1]
    for i in range(len(keys)):
        cursor = np.uint64(keys[i] + 1)
        out[np.uint64(bounds[cursor])] = records[i]
        bounds[cursor] += 1


@kernel(allocates=False, exact=True)
def place_closes(
    keys: np.ndarray,
    values: np.ndarray,
    offsets: np.ndarray,
    first_account: int,
    out: np.ndarray,
    states: np.ndarray,
) -> tuple[int, int, int]:
    """Put records of closes into ``out`` (account, day), and note each cell's state in ``states``.

    ``keys`` and ``values`` are the same records, viewed as rows of int32 and of float64. A record's value
    ``j`` goes to column ``day + offsets[j]``. The results are the number of records that only repeat what was
    there, and the positions of the first record and value that contradict it, or -1 for both.
    """
    repeats = 0
    for i in range(len(keys)):
        row, is_new = np.uint64(keys[i, 0] - first_account), False
        for j in range(len(offsets)):
            column = np.uint64(keys[i, 1] + offsets[j])
            value = values[i, _KEY_WORDS + j]
            state = BLANK if np.isnan(value) else GIVEN
            if state > states[row, column]:
                # Adding zero turns -0.0 into 0.0, so that the two spellings give the same store.
                out[row, column] = value + 0.0
                states[row, column] = state
                is_new = True
            elif state == GIVEN and out[row, column] != value:
                return repeats, i, j
        repeats += not is_new
    return repeats, -1, -1


@subroutine(exact=True)
def _open_span(values: np.ndarray, states: np.ndarray) -> tuple[int, int, int, int]:
    """An account's first and last day with a row, then the same without the zeros at either end."""
    first, last = 0, len(states) - 1
    while first <= last and states[first] == NO_ROW:
        first += 1
    while last > first and states[last] == NO_ROW:
        last -= 1
    first_nonzero, last_nonzero = first, last
    while first_nonzero <= last and (states[first_nonzero] == NO_ROW or values[first_nonzero] == 0):
        first_nonzero += 1
    # An account that is zero throughout keeps all its days, since its zeros cause no false level shift.
    if first_nonzero > last:
        return first, last, first, last
    while states[last_nonzero] == NO_ROW or values[last_nonzero] == 0:
        last_nonzero -= 1
    return first, last, first_nonzero, last_nonzero


@kernel(allocates=False, exact=True)
def survey(values: np.ndarray, states: np.ndarray, listed_before: np.ndarray, counts: np.ndarray) -> None:
    """Add a block's share to ``counts``, whose positions are ``INNER_DAYS`` and the constants after it.

    The counts tell daily extracts from lists of changes, and show what looks like padding.
    ``listed_before[d]`` is the number of days before ``d`` on which any account has a row.
    """
    for row in range(len(values)):
        first, last, first_nonzero, last_nonzero = _open_span(values[row], states[row])
        n_rows, n_blanks, blanks_since_balance, has_balance = 0, 0, 0, False
        for day in range(first, last + 1):
            state = states[row, day]
            n_rows += state != NO_ROW
            blanks_since_balance += has_balance and state == BLANK
            if state == GIVEN:
                n_blanks = n_blanks + blanks_since_balance
                blanks_since_balance = 0
                has_balance = True
        counts[WITH_BALANCE] += has_balance
        if last <= first:
            continue
        counts[INNER_DAYS] += listed_before[last] - listed_before[first + 1]
        counts[INNER_ROWS] += n_rows - 2
        counts[INNER_BLANKS] += n_blanks
        counts[PADDED_ACCOUNTS] += first_nonzero > first or last_nonzero < last
        counts[PADDED_CELLS] += first_nonzero - first + last - last_nonzero


@kernel(allocates=False, exact=True)
def carry_balances(
    values: np.ndarray, states: np.ndarray, carry: int, over_blanks: bool, padding: bool
) -> None:
    """Carry each account's balance over the days without a row, and set NaN wherever it is not known."""
    n_days = values.shape[1]
    for row in range(len(values)):
        first, last, first_nonzero, last_nonzero = _open_span(values[row], states[row])
        end = n_days - 1 if carry == CARRY_TO_END else last
        if padding:
            first, end = first_nonzero, last_nonzero if last_nonzero < last else end
        if over_blanks and carry != CARRY_TO_END:
            while first <= end and states[row, end] != GIVEN:
                end -= 1
        level = np.nan
        for day in range(n_days):
            state = states[row, day]
            if day < first or day > end:
                level = np.nan
            elif state == GIVEN:
                level = values[row, day]
            elif carry == CARRY_NEVER or (state == BLANK and not over_blanks):
                level = np.nan
            values[row, day] = level
