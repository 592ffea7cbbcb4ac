"""Read the margins of the tables that need it."""

from itertools import pairwise

import numpy as np

from robustdask.readers.ingest_report import Report
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.layouts.margins.findings import Margins
from robustdask.readers.layouts.margins.sections import find_sections
from robustdask.readers.layouts.margins.stated_balances import (
    find_balance_rows,
    find_stated_balances,
    place_balances,
)
from robustdask.readers.layouts.margins.survey import PartialPlan, survey_table


def find_margins(plan: PartialPlan, report: Report) -> Margins:
    """Read a table's titles, headings and footers, if they could add to what its columns say.

    They can if it is a ledger without balances, or if no column names its accounts.
    """
    layout, table, margins = plan.layout, plan.layout.table, Margins()
    needs_balances = layout.shape is Shape.LEDGER and not {"value", "opening"} & layout.roles.keys()
    needs_balances &= plan.options.opening is None
    may_have_sections = (
        "id" not in layout.roles and plan.options.id is None and layout.shape in (Shape.LONG, Shape.LEDGER)
    )
    if table.roles or not (
        needs_balances or layout.possible_id_columns or (may_have_sections and table.titles)
    ):
        return margins
    survey = survey_table(plan, needs_balances)
    if survey is None or not len(survey.lines):
        return margins
    if may_have_sections:
        find_sections(survey, plan, margins)
    if needs_balances:
        starts = margins.sections or [(0, survey.account)]
        for (start, account), (stop, _) in pairwise([*starts, (np.inf, "")]):
            rows = np.flatnonzero((survey.lines >= start) & (survey.lines < stop))
            notes = [note for note in survey.notes if start <= note[0] < stop]
            if len(rows):
                find_balance_rows(survey, rows, plan, margins, report)
                place_balances(
                    find_stated_balances(notes, plan, margins),
                    survey.days[rows],
                    account,
                    plan,
                    margins,
                    report,
                )
    return margins
