"""Give a table's columns their roles: by the options, then by what its figures prove, then by their names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells import dates, vocabulary
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.layouts import (
    accounts,
    amounts,
    balance_or_amount,
    currencies,
    row_markers,
    running_balance,
    wide,
)
from robustdask.readers.layouts.attributes import attribute_columns, may_be_attribute
from robustdask.readers.layouts.columns import column_from_option, holds_numbers, only_candidate
from robustdask.readers.layouts.days import find_days
from robustdask.readers.layouts.draft import LayoutDraft
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.sample import Sample
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import SAMPLE_ROWS, Table

_OPTION_ROLES = ("id", "date", "value", "amount", "debit", "credit", "fee", "type", "status")
_POOLED_ROWS = 2 * SAMPLE_ROWS


@dataclass
class _TableGroup:
    """Tables with the same columns. They all get one layout, on the evidence of their first rows together."""

    first: Table
    roles: dict[str, int]
    evidence: list[str]
    rows: list[list[str]] = field(default_factory=list)
    # For each of the ``rows``, the number of its table.
    files: list[int] = field(default_factory=list)
    is_sampled_whole: bool = True

    def add(self, table: Table, options: ReadOptions) -> None:
        rows = table.sample if len(self.rows) < _POOLED_ROWS else []
        date_format, date = options.date_format, self.roles["date"]
        # Totals and notes have no date, and would spoil the evidence.
        dated_rows = [
            row
            for row in rows
            if dates.is_date(row[date]) or (date_format and dates.interpret_as(row[date], date_format).days)
        ]
        self.files += [self.files[-1] + 1 if self.files else 0] * len(dated_rows or rows)
        self.rows += dated_rows or rows
        self.is_sampled_whole &= table.is_sampled_whole and bool(rows)

    def decide_layout(self, options: ReadOptions, report: Report) -> Layout:
        table = replace(self.first, sample=self.rows, is_sampled_whole=self.is_sampled_whole)
        draft = LayoutDraft(Sample(table, self.files, self.roles["date"], options), self.roles, self.evidence)
        layout = _decide_layout(draft)
        for warning in draft.warnings:
            report.warn_once(warning)
        return layout


def find_layouts(tables: Iterable[Table], options: ReadOptions, report: Report) -> list[Layout]:
    """The layout of each table that has rows. Either all are ledgers, or none is."""
    groups: dict[object, _TableGroup] = {}
    # Each table's layout. If it has a group's key, its roles are filled in once that group is complete.
    undecided: list[tuple[Layout, object]] = []
    empty_names = []
    for table in tables:
        if table.roles is not None:
            undecided.append((_standard_layout(table, table.roles, options), None))
        elif not table.sample:  # A day without transactions, or an empty part of a partitioned table.
            empty_names.append(table.name)
        elif layout := _days_across_layout(table, options):
            undecided.append((layout, None))
        else:
            given_roles = _roles_from_options(table, options)
            table, given_roles["date"], evidence = find_days(table, given_roles, options)
            key = (*table.names, given_roles["date"], table.width, table.separator)
            groups.setdefault(key, _TableGroup(table, given_roles, evidence)).add(table, options)
            undecided.append((Layout.of(table, Shape.LONG, {"date": given_roles["date"]}), key))
    decided = {key: group.decide_layout(options, report) for key, group in groups.items()}
    layouts = [
        layout if key is None else replace(decided[key], table=layout.table, first_dates=layout.first_dates)
        for layout, key in undecided
    ]
    _check_compatible(layouts, empty_names, report)
    return layouts


def _check_compatible(layouts: list[Layout], empty_names: list[str], report: Report) -> None:
    if not layouts:
        raise InputError(
            f"{empty_names[0]} has a header and no rows of data." if empty_names else "No source was given."
        )
    if empty_names:
        more = f", nor have {len(empty_names) - 1:,} more." if empty_names[1:] else "."
        report.warn(Concern.EMPTY, f"{empty_names[0]} has no rows{more}")
    ledgers = {layout.shape is Shape.LEDGER: layout.table.name for layout in layouts}
    if len(ledgers) > 1:
        raise InputError(
            f"{ledgers[True]} is a ledger and {ledgers[False]} holds balances. Read one kind at a time, or "
            "give the balances with --opening."
        )


def _standard_layout(table: Table, fixed: dict[str, int], options: ReadOptions) -> Layout:
    """The layout of a banking standard's table, whose roles are fixed.

    The user may still choose the account.
    """
    roles = dict(fixed)
    if options.id is False:
        del roles["id"]
    elif (account := column_from_option(table, options, "id")) is not None:
        roles["id"] = account
    return Layout.of(table, Shape.LEDGER, roles)


def _days_across_layout(table: Table, options: ReadOptions) -> Layout | None:
    """The layout of a table with a column for each day, or None if it has another shape."""
    by_rows = options.layout in ("long", "ledger") or options.amount or options.debit or options.date
    layout = None if by_rows or not table.has_names else wide.days_across_layout(table, options)
    if layout is None or "id" not in layout.roles:
        return layout
    sample = Sample(table, [0] * len(table.sample), -1, options)
    return replace(
        layout, attributes=[column for column in layout.unused_columns if may_be_attribute(sample, column)]
    )


def _roles_from_options(table: Table, options: ReadOptions) -> dict[str, int]:
    roles = {
        role: column
        for role in _OPTION_ROLES
        if (column := column_from_option(table, options, role)) is not None
    }
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.name}: one column was given for two roles.")
    return roles


def _decide_layout(draft: LayoutDraft) -> Layout:
    """Run the steps that assign the roles, from the strongest evidence to the weakest."""
    table, options, roles = draft.sample.table, draft.sample.options, draft.roles
    if options.layout == "wide":
        return wide.accounts_across_layout(table, roles["date"])
    if options.layout != "long":
        running_balance.find_running_balance(draft)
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
    balance_or_amount.check_not_balances(draft)
    row_markers.find_sign(draft)
    if draft.has_amounts:
        _finish_ledger(draft)
    else:
        balance_or_amount.find_kind_of_balance(draft)
    currencies.find_currency(draft)
    layout = Layout.of(table, Shape.LEDGER if draft.has_amounts else Shape.LONG, roles)
    return replace(
        layout,
        evidence=draft.evidence,
        fee_factor=draft.fee_factor,
        booked_statuses=draft.booked_statuses,
        date_order=draft.date_order,
        has_several_accounts="id" in roles and draft.sample.varies_within(roles["id"], None),
        possible_id_columns=accounts.possible_id_columns(draft),
        attributes=attribute_columns(draft),
    )


def _find_balance(draft: LayoutDraft) -> None:
    """Assign the role "value" by name. A ledger needs a plain name, and prefers a booked balance."""
    sample = draft.sample
    if not draft.has_amounts:
        draft.assign_by_name("value", draft.may_be_numeric)
        return
    balances = [column for column in draft.balance_columns() if not sample.name_rank(column, "value")]
    booked = [column for column in balances if not sample.hints_at(column, "available")] or balances
    draft.assign_by_name("value", booked.__contains__)


def _finish_ledger(draft: LayoutDraft) -> None:
    """Assign the roles that only a ledger has."""
    row_markers.find_type(draft)
    if "value" not in draft.roles:
        opening = [
            column for column in draft.free_columns if vocabulary.is_opening(draft.sample.name(column))
        ]
        draft.assign("opening", next(filter(draft.may_be_numeric, opening), None))
    row_markers.warn_of_card_signs(draft)
    row_markers.find_status(draft)
    amounts.find_fee(draft)


def _choose_balances(draft: LayoutDraft) -> Layout | None:
    """For a table without amounts, find the column of balances and return None.

    If each column is an account instead, return that wide layout.
    """
    table, options, roles = draft.sample.table, draft.sample.options, draft.roles
    type_may_be_sign = "value" in roles and not draft.sample.name_rank(roles["value"], "value")
    has_transaction_types = (
        ("type" in roles or options.debit_types) and not type_may_be_sign and options.layout != "long"
    )
    if options.layout == "ledger" or has_transaction_types or "fee" in roles or options.opening is not None:
        raise draft.refusal(
            f"no column of amounts was found among {listed(table.names)}. Name it with --amount"
        )
    account = None if options.id is False else roles.get("id", next(iter(draft.columns_named("id")), None))
    free = [
        column
        for column in draft.free_columns
        if column < table.width and (account is None or not draft.sample.is_named_as(column, "id"))
    ]
    columns = [column for column in free if table.names[column] and wide.may_be_account(table, column)]
    numeric = [column for column in columns if holds_numbers(table, column)]
    if options.value is None and options.layout is None and account is None and not draft.has_running_balance:
        is_vague = (
            "value" in roles
            and vocabulary.header_key(table.names[roles["value"]]) not in vocabulary.HEADER_NAMES["value"][0]
        )
        rivals = [column for column in numeric if not accounts.is_account_number(draft.sample, column)]
        rivals = [column for column in rivals if not vocabulary.is_opening(table.names[column])]
        if is_vague and rivals:
            only_candidate(table, [roles["value"], *rivals], "value")
        if (
            "value" not in roles
            and len(columns) > 1
            and 2 * len(set(draft.sample.cells(roles["date"]))) > draft.sample.size
        ):
            return wide.accounts_across_layout(table, roles["date"])
    if "value" not in roles:
        draft.assign("value", only_candidate(table, numeric, "value"))
    # A column with the right name is taken even without numbers, so that the error names a cell.
    draft.assign_by_name("value")
    if "value" not in roles:
        raise draft.refusal(
            f"no column of balances or amounts was found among {listed(table.names)}. Name it with --value "
            "or --amount"
        )
    return None
