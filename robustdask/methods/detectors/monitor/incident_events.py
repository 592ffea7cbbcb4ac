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


def incidents(flags: pd.DataFrame, earlier: pd.DataFrame, cap: int | None) -> list[pd.DataFrame]:
    """The ``earlier`` events as the flags leave them, and the new ones, in parts."""
    if flags.empty:
        return [earlier]
    of_bank = earlier["series"] == WHOLE_BANK
    alerts = earlier[~of_bank].assign(reach=0, is_alert=True)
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
    begun, told = (
        rows.iloc[first].reset_index(drop=True),
        rows.iloc[result.told_by[first]].reset_index(drop=True),
    )
    fresh = told[~told["is_alert"]]
    fresh = fresh.astype({"carried": int})
    later = ("; as of " + fresh["day"].dt.strftime("%Y-%m-%d")).where(
        fresh["day"] > begun["day"][fresh.index], ""
    )
    told.loc[fresh.index, "reason"] = (
        pd.Series(map(reasons.reason, fresh.itertuples()), fresh.index, "str") + later
    )
    held = pd.Series(day[result.first == folding.HELD_BACK]).value_counts().reindex(day[first], fill_value=0)
    events = begun.assign(
        type=told["pattern"].map(_TYPES).fillna("unclassified"),
        effect=told["effect"],
        sign=np.where(told["effect"] < 0, -1, 1),
        score=result.score[first],
        last_day=result.last_day[first].astype("datetime64[D]"),
        pattern=told["pattern"],
        reason=told["reason"],
        held_back=begun["held_back"].where(begun["is_alert"], held.to_numpy()),
    )
    return [earlier[of_bank], money.remove_noise_from_table(events)]


def common_days(days: pd.DatetimeIndex, limit: float, shared: Arrays) -> pd.DataFrame:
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
                "reason": reasons.common_day(counts, kinds, unit),
            }
        )
    table = pd.DataFrame([row for row in rows if row["score"] >= limit])
    return table.assign(
        series=WHOLE_BANK, type="unclassified", effect=np.nan, change=np.nan, pattern=COMMON_DAY, held_back=0
    )
