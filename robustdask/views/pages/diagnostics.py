"""The diagnostics that end both reports: the workload, the accounts analysed and the thresholds."""

from datetime import date
from typing import Any

from robustdask.jobs.runs.run import header_of
from robustdask.jobs.runs.summary import advice, exclusions_by_reason
from robustdask.views.evidence import EvidenceReader, summarise_bank
from robustdask.views.pages import charts

_MIN_DAYS = 90


def diagnostics_context(reader: EvidenceReader, since: date | None = None) -> dict[str, Any]:
    """The template values that both reports share. The overview reaches back at least to ``since``."""
    summary = reader.summary
    days_since = 0 if since is None else (date.fromisoformat(summary.last_day) - since).days + 1
    bank = summarise_bank(reader, max(days_since, _MIN_DAYS))
    return {
        "summary": summary,
        "header": header_of(reader.run),
        "presentation": reader.detector.presentation,
        "has_log": reader.has_log,
        "reasons": exclusions_by_reason(summary),
        "advice": advice(summary),
        "bank": bank,
        "workload": charts.workload_charts(bank),
    }
