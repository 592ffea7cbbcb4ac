"""What ends a report: the workload, the accounts analysed and the thresholds."""

from datetime import date
from typing import Any

from robustdask.jobs.runs.run import header_of
from robustdask.jobs.runs.summary import advice, exclusions_by_reason
from robustdask.views.evidence import Desk, bank_state
from robustdask.views.pages import charts

_DAYS = 90


def diagnostics(desk: Desk, since: date | None = None) -> dict[str, Any]:
    """The values that both reports show. The bank's state reaches back to ``since`` at least."""
    summary = desk.summary
    asked = 0 if since is None else (date.fromisoformat(summary.last_day) - since).days + 1
    bank = bank_state(desk, max(asked, _DAYS))
    return {
        "summary": summary,
        "header": header_of(desk.run),
        "presentation": desk.detector.presentation,
        "has_log": desk.has_log,
        "reasons": exclusions_by_reason(summary),
        "advice": advice(summary),
        "bank": bank,
        "workload": charts.of_workload(bank),
    }
