"""Give a table's columns their roles: by the options, then by what its figures prove, then by their names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells import dates, vocabulary
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.layouts import accounts, amounts, chains, currencies, levels, marks, wide
from robustdask.readers.layouts.attributes import attribute_columns, may_be_attribute
from robustdask.readers.layouts.columns import holds_numbers, named, one_of
from robustdask.readers.layouts.days import find_days
from robustdask.readers.layouts.draft import Draft
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.sample import Sample
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import SAMPLE_ROWS, Table

_OPTION_ROLES = ("id", "date", "value", "amount", "debit", "credit", "fee", "type", "status")
_POOLED_ROWS = 2 * SAMPLE_ROWS


@dataclass
class _Pool:
    """Tables with the same columns. They are read alike, on the evidence of all their first rows."""

    first: Table
    roles: dict[str, int]
    proofs: list[str]
    rows: list[list[str]] = field(default_factory=list)
    files: list[int] = field(default_factory=list)
    is_whole: bool = True

    def add(self, table: Table, options: ReadOptions) -> None:
        rows = table.sample if len(self.rows) < _POOLED_ROWS else []
        told, date = options.date_format, self.roles["date"]
        # Totals and notes have no date, and would spoil the evidence.
        dated = [
            row for row in rows if dates.is_date(row[date]) or (told and dates.as_told(row[date], told).days)
        ]
        self.files += [self.files[-1] + 1 if self.files else 0] * len(dated or rows)
        self.rows += dated or rows
        self.is_whole &= table.is_sampled_whole and bool(rows)

    def layout(self, options: ReadOptions, report: Report) -> Layout:
        table = replace(self.first, sample=self.rows, is_sampled_whole=self.is_whole)
        draft = Draft(Sample(table, self.files, self.roles["date"], options), self.roles, self.proofs)
        layout = _decide(draft)
        for caution in draft.cautions:
            report.warn_once(caution)
        return layout


def find_layouts(tables: Iterable[Table], options: ReadOptions, report: Report) -> list[Layout]:
    """The layout of each table that has rows. Either all are ledgers, or none is."""
    pools: dict[object, _Pool] = {}
    found: list[tuple[Layout, object]] = []
    empty = []
    for table in tables:
        if table.roles is not None:
            found.append((_standard(table, table.roles, options), None))
        elif not table.sample:  # A day without transactions, or an empty part of a partitioned table.
            empty.append(table.name)
        elif layout := _dated_across(table, options):
            found.append((layout, None))
        else:
            given = _given(table, options)
            table, given["date"], proofs = find_days(table, given, options)
            key = (*table.names, given["date"], table.width, table.separator)
            pools.setdefault(key, _Pool(table, given, proofs)).add(table, options)
            found.append((Layout.of(table, Shape.LONG, {"date": given["date"]}), key))
    decided = {key: pool.layout(options, report) for key, pool in pools.items()}
    layouts = [
        one if key is None else replace(decided[key], table=one.table, first_dates=one.first_dates)
        for one, key in found
    ]
    _check_together(layouts, empty, report)
    return layouts


def _check_together(layouts: list[Layout], empty: list[str], report: Report) -> None:
    if not layouts:
        raise InputError(f"{empty[0]} has a header and no rows of data." if empty else "No source was given.")
    if empty:
        more = f", nor have {len(empty) - 1:,} more." if empty[1:] else "."
        report.warn(Concern.EMPTY, f"{empty[0]} has no rows{more}")
    ledgers = {layout.shape is Shape.LEDGER: layout.table.name for layout in layouts}
    if len(ledgers) > 1:
        raise InputError(
            f"{ledgers[True]} is a ledger and {ledgers[False]} holds balances. Read one kind at a time, or "
            "give the balances with --opening."
        )


def _standard(table: Table, fixed: dict[str, int], options: ReadOptions) -> Layout:
    """A standard fixes every role. The user may still say what an account is."""
    roles = dict(fixed)
    if options.id is False:
        del roles["id"]
    elif (account := named(table, options, "id")) is not None:
        roles["id"] = account
    return Layout.of(table, Shape.LEDGER, roles)


def _dated_across(table: Table, options: ReadOptions) -> Layout | None:
    by_rows = options.layout in ("long", "ledger") or options.amount or options.debit or options.date
    layout = None if by_rows or not table.has_names else wide.days_across(table, options)
    if layout is None or "id" not in layout.roles:
        return layout
    sample = Sample(table, [0] * len(table.sample), -1, options)
    return replace(layout, attributes=[one for one in layout.unused if may_be_attribute(sample, one)])


def _given(table: Table, options: ReadOptions) -> dict[str, int]:
    given = {role: column for role in _OPTION_ROLES if (column := named(table, options, role)) is not None}
    if len(set(given.values())) < len(given):
        raise InputError(f"{table.name}: one column was given for two roles.")
    return given


def _decide(draft: Draft) -> Layout:
    table, options, roles = draft.sample.table, draft.sample.options, draft.roles
    if options.layout == "wide":
        return wide.accounts_across(table, roles["date"])
    if options.layout != "long":
        chains.prove(draft)
        amounts.find_amounts(draft)
    _find_balance(draft)
    if not (table.has_names or draft.has_amounts or "value" in roles or options.header_line == 0):
        raise InputError(
            f"{table.name}: no header was found, and the figures do not show what the columns are. Give "
            "--header-line 0 and the columns by number, such as --id 1 --date 2 --value 3."
        )
    if not draft.has_amounts and (layout := _choose_balances(draft)):
        return layout
    accounts.find_account(draft)
    levels.check_not_balances(draft)
    marks.find_sign(draft)
    if draft.has_amounts:
        _finish_ledger(draft)
    else:
        levels.find_kind_of_balance(draft)
    currencies.find_currency(draft)
    layout = Layout.of(table, Shape.LEDGER if draft.has_amounts else Shape.LONG, roles)
    return replace(
        layout,
        proofs=draft.proofs,
        fee_factor=draft.fee_factor,
        booked=draft.booked,
        date_order=draft.date_order,
        several_accounts="id" in roles and draft.sample.varies(roles["id"], None),
        unsettled=accounts.unsettled(draft),
        attributes=attribute_columns(draft),
    )


def _find_balance(draft: Draft) -> None:
    sample = draft.sample
    if not draft.has_amounts:
        draft.guess("value", draft.numeric)
        return
    balances = [one for one in draft.balances() if not sample.rank(one, "value")]
    booked = [column for column in balances if not sample.hints(column, "available")] or balances
    draft.guess("value", booked.__contains__)


def _finish_ledger(draft: Draft) -> None:
    marks.find_type(draft)
    if "value" not in draft.roles:
        opening = [column for column in draft.free if vocabulary.is_opening(draft.sample.name(column))]
        draft.assign("opening", next(filter(draft.numeric, opening), None))
    marks.check_card(draft)
    marks.find_status(draft)
    amounts.find_fee(draft)


def _choose_balances(draft: Draft) -> Layout | None:
    """Find a long table's balances, or return the layout of one with an account to a column."""
    table, options, roles = draft.sample.table, draft.sample.options, draft.roles
    marks_signs = "value" in roles and not draft.sample.rank(roles["value"], "value")
    is_typed = ("type" in roles or options.debit_types) and not marks_signs and options.layout != "long"
    if options.layout == "ledger" or is_typed or "fee" in roles or options.opening is not None:
        raise draft.refusal(
            f"no column of amounts was found among {listed(table.names)}. Name it with --amount"
        )
    account = None if options.id is False else roles.get("id", next(iter(draft.called("id")), None))
    free = [
        one
        for one in draft.free
        if one < table.width and (account is None or draft.sample.rank(one, "id") is None)
    ]
    columns = [one for one in free if table.names[one] and wide.may_be_account(table, one)]
    numeric = [column for column in columns if holds_numbers(table, column)]
    if options.value is None and options.layout is None and account is None and not draft.is_proved:
        is_vague = (
            "value" in roles
            and vocabulary.key(table.names[roles["value"]]) not in vocabulary.NAMES["value"][0]
        )
        rivals = [column for column in numeric if not accounts.is_account_number(draft.sample, column)]
        rivals = [one for one in rivals if not vocabulary.is_opening(table.names[one])]
        if is_vague and rivals:
            one_of(table, [roles["value"], *rivals], "value")
        if (
            "value" not in roles
            and len(columns) > 1
            and 2 * len(set(draft.sample.cells(roles["date"]))) > draft.sample.size
        ):
            return wide.accounts_across(table, roles["date"])
    if "value" not in roles:
        draft.assign("value", one_of(table, numeric, "value"))
    draft.guess("value")  # Its cells then get the error.
    if "value" not in roles:
        raise draft.refusal(
            f"no column of balances or amounts was found among {listed(table.names)}. Name it with --value "
            "or --amount"
        )
    return None
