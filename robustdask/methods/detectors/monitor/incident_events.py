"""From flagged days to events: one for each incident, and one for each day that the whole bank shares."""

import math

import numpy as np
import pandas as pd

from robustdask.kernels.incidents import PATTERNS
from robustdask.kernels.monitor import calibration, census, folding
from robustdask.methods.detectors.monitor import reasons
from robustdask.methods.events import WHOLE_BANK
from robustdask.methods.fitted_accounts import Arrays
from robustdask.store import money

COMMON_DAY = "common_day"
# A pattern says no more than this about the paper's types. The others would take hindsight.
_TYPES = {"emptying": "LSO", "overdraft": "LSO", "pass_through": "AO"}


def fold_into_events(flags: pd.DataFrame, earlier: pd.DataFrame, cap: int | None) -> list[pd.DataFrame]:
    """The ``earlier`` events as the flags leave them, and the new ones, in parts."""
    if flags.empty:
        return [earlier]
    is_common_day = earlier["series"] == WHOLE_BANK
    alerts = earlier[~is_common_day].assign(reach=0, is_alert=True)
    flags = flags.assign(last_day=flags["day"], pattern=pd.Index(PATTERNS)[flags["code"]], is_alert=False)
    rows = pd.concat([alerts, flags], ignore_index=True)
    # Ties go by id, so that the cap holds back the same alerts in whatever order the accounts are stored.
    rows = rows.sort_values(
        ["day", "is_alert", "score", "series"], ascending=[True, False, False, True], ignore_index=True
    )
    account, names = pd.factorize(rows["series"])
    day, last_day = (rows[name].to_numpy("datetime64[D]").astype(np.int64) for name in ("day", "last_day"))
    is_alert, effect = rows["is_alert"].to_numpy(bool, copy=True), rows["effect"].to_numpy()
    reach, score = day - rows["reach"].to_numpy(np.int64), rows["score"].to_numpy(copy=True)
    change, named = np.abs(rows["change"].to_numpy()), (rows["pattern"] != "unusual").to_numpy(copy=True)
    columns = folding.Flags(account, day, last_day, reach, score, np.abs(effect), change, named, is_alert)
    result = folding.fold(columns, len(names), len(rows) if cap is None else cap)

    first = np.flatnonzero(result.first == np.arange(len(rows)))
    first_rows, explaining = (
        rows.iloc[first].reset_index(drop=True),
        rows.iloc[result.explained_by[first]].reset_index(drop=True),
    )
    new_flags = explaining[~explaining["is_alert"]]
    new_flags = new_flags.astype({"carried": int})
    as_of = ("; as of " + new_flags["day"].dt.strftime("%Y-%m-%d")).where(
        new_flags["day"] > first_rows["day"][new_flags.index], ""
    )
    explaining.loc[new_flags.index, "reason"] = (
        pd.Series(map(reasons.reason, new_flags.itertuples()), new_flags.index, "str") + as_of
    )
    held_back = (
        pd.Series(day[result.first == folding.HELD_BACK]).value_counts().reindex(day[first], fill_value=0)
    )
    events = first_rows.assign(
        type=explaining["pattern"].map(_TYPES).fillna("unclassified"),
        effect=explaining["effect"],
        sign=np.where(explaining["effect"] < 0, -1, 1),
        score=result.score[first],
        last_day=result.last_day[first].astype("datetime64[D]"),
        pattern=explaining["pattern"],
        reason=explaining["reason"],
        held_back=first_rows["held_back"].where(first_rows["is_alert"], held_back.to_numpy()),
    )
    return [earlier[is_common_day], money.remove_noise_from_table(events)]


def common_day_events(days: pd.DatetimeIndex, limit: float, shared: Arrays) -> pd.DataFrame:
    """An event for each of the run's last ``days`` on which many accounts moved alike."""
    first = len(shared["common"]) - len(days)
    unit = shared["unit"][0] if np.ptp(shared["unit"]) == 0 else math.nan
    rows = []
    for day in np.flatnonzero(shared["common"][first:].any(axis=1)):
        counts, kinds = shared["survey"][first + day], np.flatnonzero(shared["common"][first + day])
        rising = counts[kinds[census.is_credit(kinds)]].sum() > counts[kinds].sum() / 2
        rows.append(
            {
                "day": days[day],
                "last_day": days[day],
                "sign": 1 if rising else -1,
                # It stands for so many accounts, as if each had just reached the default threshold.
                "score": calibration.score_of_rate(calibration.DEFAULT_RATE)
                + math.log10(counts[kinds].sum()),
                "reason": reasons.common_day_reason(counts, kinds, unit),
            }
        )
    table = pd.DataFrame([row for row in rows if row["score"] >= limit])
    return table.assign(
        series=WHOLE_BANK, type="unclassified", effect=np.nan, change=np.nan, pattern=COMMON_DAY, held_back=0
    )
