"""Decide a table's shape, and what each column is for."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from robustdask.errors import InputError
from robustdask.readers import dates, numbers, vocabulary
from robustdask.readers.columns import by_name, mostly, named, one_of
from robustdask.readers.options import ReadOptions
from robustdask.readers.strings import listed, quoted
from robustdask.readers.table import Table

ROLE_NAMES = {
    "id": "account",
    "date": "date",
    "value": "balance",
    "amount": "amount",
    "debit": "debit",
    "credit": "credit",
    "type": "type",
    "status": "status",
    "opening": "opening balance",
    "currency": "currency",
}
_MONEY = ("value", "amount", "debit", "credit", "opening")
_FILE_DATE = "date in the file's name"


@dataclass(frozen=True)
class Layout:
    """A table with its columns' roles.

    ``shape`` is "long", "ledger", "rows" (wide, an account to a row) or "columns" (wide, an account to a
    column). ``across`` maps each of a wide table's columns of balances to its date or its account.
    """

    table: Table
    shape: str
    roles: dict[str, int]
    across: dict[int, str] = field(default_factory=dict)

    @property
    def money(self) -> list[int]:
        """The columns of numbers."""
        return [*self.across, *(self.roles[role] for role in _MONEY if role in self.roles)]

    @property
    def unused(self) -> list[int]:
        """The columns without a role."""
        used = {*self.across, *self.roles.values()}
        return [column for column in range(len(self.table.names)) if column not in used]

    @property
    def wanted(self) -> list[int]:
        """The columns to read. A ledger's descriptions may say that a row is not a transaction."""
        return sorted({*self.across, *self.roles.values(), *(self.unused if self.shape == "ledger" else ())})


def find_layout(table: Table, options: ReadOptions) -> Layout:
    """Give the columns their roles: by the options, then by their names, then by their content."""
    if not table.sample:
        raise InputError(f"{table.name} has a header and no rows of data.")
    ledger = options.layout == "ledger" or options.amount is not None or options.debit is not None
    if options.layout != "long" and not ledger and options.date is None:
        days = _days_across(table, options)
        if days and _days_are_across(table, days):
            return _accounts_in_rows(table, days, options)
    roles = {role: named(table, options, role) for role in ROLE_NAMES if role not in ("opening", "currency")}
    given = {role: column for role, column in roles.items() if column is not None}
    if len(set(given.values())) < len(given):
        raise InputError(f"{table.name}: one column was given for two roles.")
    table, given["date"] = (table, given["date"]) if "date" in given else _date_column(table, given, options)
    if options.layout == "wide":
        return _accounts_in_columns(table, given["date"])
    return _by_rows(table, given, options)


def _days_across(table: Table, options: ReadOptions) -> dict[int, str]:
    """The columns with a date in their header, if they are all of one kind."""
    pattern = options.date_format if "%" in (options.date_format or "") else None
    found = {}
    for column, name in enumerate(table.names[: table.width]):
        if day := (name, "") if pattern and dates.as_told(name, pattern).days else dates.inside(name):
            found[column] = (day[0], "".join(vocabulary.words(day[1])))
    kinds = Counter(kind for _, kind in found.values())
    if options.value is not None:
        wanted = "".join(vocabulary.words(str(options.value)))
        chosen = [wanted] if wanted in kinds else [kind for kind in kinds if wanted in kind]
        kinds = Counter({kind: kinds[kind] for kind in chosen})
    if not kinds:
        return {}
    kind, count = kinds.most_common(1)[0]
    if len(kinds) > 1 and _days_are_across(table, {column: day for column, (day, _) in found.items()}):
        if count > 1 and kinds.most_common(2)[1][1] == 1 and options.value is None:
            odd = next(column for column, (_, other) in found.items() if kinds[other] == 1)
            problem = f"the header {table.label(odd)} is unlike the other dates' headers"
        else:
            examples = {other: table.names[column] for column, (_, other) in found.items() if other in kinds}
            problem = f"the dated columns are of several kinds, such as {listed([*examples.values()])}"
        raise InputError(
            f"{table.place(table.header_line)}: {problem}. Give the words that mark the balances with --value."
        )
    return {column: day for column, (day, other) in found.items() if other == kind}


def _days_are_across(table: Table, days: dict[int, str]) -> bool:
    """Tell dates in headers from account numbers that look like dates, and from "Balance at 31/12/2023"."""
    if len(days) > 1 and any(map(dates.is_evident, days.values())):
        return True
    others = [column for column in range(len(table.names)) if column not in days]
    return not any(
        mostly(
            table,
            column,
            dates.is_date if vocabulary.rank(table.names[column], "date") == 0 else dates.is_evident,
        )
        for column in others[:40]
    )


def _accounts_in_rows(table: Table, days: dict[int, str], options: ReadOptions) -> Layout:
    others = [column for column in range(len(table.names)) if column not in days]
    account = named(table, options, "id")
    for column in others:
        name = table.names[column]
        near = min(days) - 1 <= column <= max(days) + 1 and column not in (0, account)
        if near and len(re.findall(r"\d", name)) > 4 and options.value is None:
            raise InputError(
                f"{table.place(table.header_line)}: the header {quoted(name)} of column {column + 1} stands "
                "among dates and is not a date."
            )
    if account is None and options.id is not False:
        account = by_name(table, "id", others)
        unnamed = [column for column in others if table.filled(column)]
        unnamed = [column for column in unnamed if not vocabulary.is_total(table.names[column])]
        account = one_of(table, unnamed, "id") if account is None else account
    days.pop(-1 if account is None else account, None)
    return Layout(table, "rows", {} if account is None else {"id": account}, days)


def _date_column(table: Table, taken: dict[str, int], options: ReadOptions) -> tuple[Table, int]:
    free = [column for column in range(len(table.names)) if column not in taken.values()]
    date_format = options.date_format

    def is_date(cell: str) -> bool:
        return dates.is_date(cell) or bool(date_format and dates.as_told(cell, date_format).days)

    column = by_name(table, "date", free, lambda column: any(map(is_date, table.filled(column))))
    if column is None:
        evident = is_date if "%" in (date_format or "") else dates.is_evident
        column = one_of(table, [column for column in free[:40] if mostly(table, column, evident)], "date")
    if column is None:  # Its values are then reported as what they are: not dates.
        column = by_name(
            table, "date", free, lambda column: vocabulary.rank(table.names[column], "date") == 0
        )
    if column is not None:
        return table, column
    if (day := dates.inside(table.stem)) and dates.is_date(day[0]):
        return table.with_constant(_FILE_DATE, day[0]), len(table.names)
    raise InputError(
        f"{table.name}: no dates were found in the headers, in a column or in the file's name. The columns "
        f"are {listed(table.names)}. Name the one with the dates with --date, and give --date-format if needed."
    )


def _by_rows(table: Table, roles: dict[str, int], options: ReadOptions) -> Layout:
    """The layout of a table with a date in each row."""

    def free() -> list[int]:
        return [column for column in range(len(table.names)) if column not in roles.values()]

    def guess(role: str, fits: Callable[[int], bool] = lambda _: True) -> None:
        if role not in roles and (column := by_name(table, role, free(), fits)) is not None:
            roles[role] = column

    def numeric(column: int) -> bool:
        return not table.filled(column) or any(map(numbers.looks_numeric, table.filled(column)))

    if options.layout != "long" and "amount" not in roles:
        if all(by_name(table, role, free(), numeric) is not None for role in ("debit", "credit")):
            guess("debit", numeric)
            guess("credit", numeric)
        if "debit" not in roles:
            guess("amount", numeric)
    ledger = "amount" in roles or "debit" in roles
    guess(
        "value",
        lambda column: numeric(column) and not (ledger and vocabulary.rank(table.names[column], "value")),
    )
    if options.id is not False:
        guess("id", lambda column: bool(table.filled(column)))
    if not ledger:
        return _balances(table, roles, free(), options)
    if "amount" in roles and "type" not in roles:
        telling = [column for column in free() if mostly(table, column, vocabulary.direction)]
        ranked = sorted(
            (rank, c) for c in free() if (rank := vocabulary.rank(table.names[c], "type")) is not None
        )
        roles.update({"type": column for column in (telling or [column for _, column in ranked])[:1]})
    if "value" not in roles:
        roles.update({"opening": c for c in free() if vocabulary.is_opening(table.names[c]) and numeric(c)})
    for role in ("status", "currency"):
        found = [column for column in free() if vocabulary.rank(table.names[column], role) is not None]
        if found and role not in roles:
            roles[role] = found[0]
    if options.id is not None:  # The user has said what an account is.
        roles.pop("currency", None)
    return Layout(table, "ledger", roles)


def _balances(table: Table, roles: dict[str, int], free: list[int], options: ReadOptions) -> Layout:
    """A long table, or a wide one with an account to a column."""
    numeric = [column for column in free if _holds_numbers(table, column) and table.names[column]]
    days = table.filled(roles["date"])
    repeats = len(set(days)) < len(days)
    typed = "type" in roles or options.debit_types is not None or options.opening is not None
    if options.layout == "ledger" or typed:
        raise InputError(
            f"{table.name}: no column of amounts was found among {listed(table.names)}. Name it with --amount."
        )
    if "value" in roles:
        vague = vocabulary.key(table.names[roles["value"]]) not in vocabulary.NAMES["value"][0]
        if vague and numeric and "id" not in roles and options.value is None and options.layout is None:
            one_of(table, [roles["value"], *numeric], "value")
    elif "id" not in roles and options.layout is None and len(numeric) > 1 and 2 * len(set(days)) > len(days):
        return _accounts_in_columns(table, roles["date"])
    elif (value := one_of(table, numeric, "value")) is not None:
        roles["value"] = value
    elif (value := by_name(table, "value", free)) is not None:
        roles["value"] = value  # Its cells are then reported as what they are: not numbers.
    else:
        raise InputError(
            f"{table.name}: no column of balances or amounts was found among {listed(table.names)}. Name it "
            "with --value or --amount."
        )
    rest = [column for column in free if column != roles["value"] and len(set(table.filled(column))) > 1]
    if "id" not in roles and options.id is None and repeats and len(rest) == 1 and not _timed(table, rest[0]):
        roles["id"] = rest[0]
    return Layout(
        table, "long", {role: roles[role] for role in ("id", "date", "value", "status") if role in roles}
    )


def _timed(table: Table, column: int) -> bool:
    return mostly(table, column, lambda cell: bool(re.match(r"\d\d?:\d\d", cell)))


def _holds_numbers(table: Table, column: int) -> bool:
    cells = [cell for cell in table.filled(column) if not numbers.is_missing(cell)][:8]
    return any(map(numbers.looks_numeric, cells))


def _accounts_in_columns(table: Table, date: int) -> Layout:
    accounts = {}
    for column, name in enumerate(table.names[: table.width]):
        text = not _holds_numbers(table, column) and not all(map(numbers.is_missing, table.filled(column)))
        if column == date or text or vocabulary.is_total(name):
            continue
        if name:
            accounts[column] = name
        elif table.filled(column) and column:
            raise InputError(
                f"{table.place(table.header_line)}: column {column + 1} has balances and no name."
            )
    if not accounts:
        raise InputError(f"{table.name}: none of the columns {listed(table.names)} holds balances.")
    return Layout(table, "columns", {"date": date}, accounts)


def without_sample(layout: Layout) -> Layout:
    """The layout with just the sample's dates, since thousands of files may be open at once."""
    date = layout.roles.get("date")
    sample = [] if date is None else [[""] * date + [cell] for cell in layout.table.filled(date)[:40]]
    return replace(layout, table=replace(layout.table, sample=sample))
