"""Read the margins of the tables that need it."""

from itertools import pairwise

import numpy as np

from robustdask.readers.ingest_report import Report
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.layouts.margins.found import Margins
from robustdask.readers.layouts.margins.sections import find_sections
from robustdask.readers.layouts.margins.stated import find_balance_rows, place_balances, stated_in
from robustdask.readers.layouts.margins.survey import Spelled, survey_of


def find_margins(plan: Spelled, report: Report) -> Margins:
    """Read the titles, headings and footers of a table that needs them."""
    layout, table, margins = plan.layout, plan.layout.table, Margins()
    needs_levels = layout.shape is Shape.LEDGER and not {"value", "opening"} & layout.roles.keys()
    needs_levels &= plan.options.opening is None
    has_sections = (
        "id" not in layout.roles and plan.options.id is None and layout.shape in (Shape.LONG, Shape.LEDGER)
    )
    if table.roles or not (needs_levels or layout.unsettled or (has_sections and table.titles)):
        return margins
    survey = survey_of(plan, needs_levels)
    if survey is None or not len(survey.lines):
        return margins
    if has_sections:
        find_sections(survey, plan, margins)
    if needs_levels:
        starts = margins.sections or [(0, survey.account)]
        for (start, account), (stop, _) in pairwise([*starts, (np.inf, "")]):
            rows = np.flatnonzero((survey.lines >= start) & (survey.lines < stop))
            notes = [note for note in survey.notes if start <= note[0] < stop]
            if len(rows):
                find_balance_rows(survey, rows, plan, margins, report)
                place_balances(
                    stated_in(notes, plan, margins), survey.days[rows], account, plan, margins, report
                )
    return margins
