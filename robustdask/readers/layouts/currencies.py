"""The columns of currencies, and whether an account is to be held to one."""

from robustdask.readers.cells import labels
from robustdask.readers.layouts.draft import Draft


def currency_columns(draft: Draft) -> list[int]:
    """The free columns of currencies, those that are plainly named so first."""
    sample = draft.sample

    def holds_codes(column: int) -> bool:
        values = sample.distinct(column)
        return bool(values) and all(map(labels.is_currency, values))

    named = [
        one
        for one in draft.called("currency")
        if one not in sample.figures and not sample.hints(one, "foreign")
    ]
    return named + [column for column in draft.free_seen if column not in named and holds_codes(column)]


def find_currency(draft: Draft) -> None:
    """The column by which each account is held to one currency, unless the figures are shown to be in one."""
    sample, roles = draft.sample, draft.roles
    money = next(roles[role] for role in ("amount", "debit", "value") if role in roles)
    columns = currency_columns(draft)
    columns = [one for one in columns if sample.hints(one, "foreign") == sample.hints(money, "foreign")]
    steady = [one for one in columns if not sample.varies(one, roles.get("id"))]
    # Who names the account's column has said what an account is.
    is_told = sample.options.id is not None
    if not columns or is_told or (columns[0] not in steady and labels.currency_in(sample.name(money))):
        return
    if columns[0] not in steady and draft.spans(columns[0]):
        draft.proofs.append(
            f"the figures are in one currency, whatever column {draft.label(columns[0])} says"
        )
        return
    roles["currency"] = columns[0]
