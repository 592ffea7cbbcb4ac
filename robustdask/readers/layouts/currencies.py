"""Find the column of currencies, by which each account is checked to have only one."""

from robustdask.readers.cells import labels
from robustdask.readers.layouts.draft import LayoutDraft


def currency_columns(draft: LayoutDraft) -> list[int]:
    """The free columns of currencies: first those whose header says so, then any that hold the codes."""
    sample = draft.sample

    def holds_codes(column: int) -> bool:
        values = sample.distinct_values(column)
        return bool(values) and all(map(labels.is_currency, values))

    named = [
        column
        for column in draft.columns_named("currency")
        if column not in sample.money_columns and not sample.hints_at(column, "foreign")
    ]
    return named + [column for column in draft.free_examined if column not in named and holds_codes(column)]


def find_currency(draft: LayoutDraft) -> None:
    """Assign the role "currency", unless the figures are shown to be in one currency whatever that column
    says.
    """
    sample, roles = draft.sample, draft.roles
    money_column = next(roles[role] for role in ("amount", "debit", "value") if role in roles)
    columns = currency_columns(draft)
    columns = [
        column
        for column in columns
        if sample.hints_at(column, "foreign") == sample.hints_at(money_column, "foreign")
    ]
    constant_columns = [column for column in columns if not sample.varies_within(column, roles.get("id"))]
    # A user who names the account's column has said what an account is, so its currencies are not checked.
    is_account_given = sample.options.id is not None
    if (
        not columns
        or is_account_given
        or (columns[0] not in constant_columns and labels.names_currency(sample.name(money_column)))
    ):
        return
    if columns[0] not in constant_columns and draft.balance_runs_across(columns[0]):
        draft.evidence.append(
            f"the figures are in one currency, whatever column {draft.label(columns[0])} says"
        )
        return
    roles["currency"] = columns[0]
