"""The settings under which a step raised its alerts. The log keeps them, since a refit replaces the run's."""

import hashlib
from datetime import date, timedelta
from typing import Any

import msgspec

from robustdask import __version__
from robustdask.store.headers import RunHeader, Settings

# An option that is longer than this as JSON, such as a network's weights, is kept as a digest.
_LONGEST_OPTION = 200


class AlertSettings(msgspec.Struct, frozen=True, kw_only=True):
    """All that decides whether a move becomes an alert."""

    settings: Settings
    rule: str
    thresholds: tuple[float | None, float | None]
    fit_id: str
    first_day: date
    fitted_until: date
    fitted_accounts: int
    fitted_with: str  # a release of robustdask
    scored_with: str


def settings_in_force(header: RunHeader) -> AlertSettings:
    """What a run now scores with."""
    plan = header.plan
    options = {name: _digest_if_long(value) for name, value in plan.settings.options.items()}
    return AlertSettings(
        settings=msgspec.structs.replace(plan.settings, options=options),
        rule=header.rule.name,
        thresholds=header.thresholds,
        fit_id=header.fit_id,
        first_day=plan.first_day,
        fitted_until=plan.first_day + timedelta(plan.fit_days - 1),
        fitted_accounts=plan.n_series,
        fitted_with=plan.version,
        scored_with=__version__,
    )


def _digest_if_long(value: Any) -> Any:
    text = msgspec.json.encode(value)
    return value if len(text) <= _LONGEST_OPTION else f"SHA-256 {hashlib.sha256(text).hexdigest()[:16]}"


def to_json(header: RunHeader) -> str:
    """What a run now scores with, as the log stores it."""
    return msgspec.json.encode(settings_in_force(header)).decode()


def from_json(text: str) -> AlertSettings:
    """The inverse of ``as_text``."""
    return msgspec.json.decode(text, type=AlertSettings)
