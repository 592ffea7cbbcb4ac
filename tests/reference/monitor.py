"""What ``monitor``'s kernels compute, one move at a time and with nothing kept between moves."""

import math
from types import SimpleNamespace

import numpy as np

from robustdask.kernels.monitor import census


def in_units(balance, unit):
    return np.rint(balance / unit * 65536) / 65536


def changes(balance, unit):
    """Each known day of one account as (day, before, after, the first day of its present life)."""
    levels, days, first = in_units(balance, unit), np.flatnonzero(np.isfinite(balance)), None
    for earlier, day in zip([None, *days], days, strict=False):
        if earlier is None or day - earlier > 32:
            first, before = day, 0.0 if day else levels[day]
        else:
            before = levels[earlier]
        yield day, before, levels[day], first


def half_octave(size, count):
    fraction, exponent = math.frexp(size)
    return min(max(2 * (exponent - 1) + (fraction >= 0.75), 0), count - 1)


def kinds(before, after, opens):
    credit, move = after > before, abs(after - before)
    special = [opens, after == 0, before == 0, before * after < 0]
    codes = [census.OPENED, census.TO_ZERO, census.FROM_ZERO, census.SIGN_TURNED]
    if any(special):
        effect = codes[special.index(True)]
    else:
        effect = half_octave(256 * move / min(abs(before), abs(after)), 24)
    return 56 * credit + half_octave(move * 65536, 56), 112 + 28 * credit + effect


def count_moves(balance, unit):
    counts = np.zeros((balance.shape[1], census.N_KINDS + 1), int)
    for account in balance:
        for day, before, after, first in changes(account, unit):
            counts[day, -1] += 1
            if before != after:
                counts[day, kinds(before, after, day == first)] += 1
    return counts


def list_moves(balance, observed, unit, common):
    moves, last_active = [], 0
    for day, before, after, first in changes(balance, unit):
        last_active = max(last_active, first)
        if abs(after - before) >= 0.05 and not common[day, kinds(before, after, day == first)].any():
            seen = (observed & np.isfinite(balance))[max(last_active, day - 370) : day]
            moves.append((day, after - before, after, day - first, first > 0, seen.sum()))
            last_active = day if abs(after - before) > 0.01 * abs(before) else last_active
    return np.rec.array(moves, names="day,amount,balance,age,opened,still") if moves else []


def over(amount, other):
    return (max(amount, 0) + 0.1) / (max(other, 0) + 0.1)


def mean(values):
    return values.mean() if len(values) else 0


def nearest(move, others):
    return np.min(np.abs(others.amount / move.amount - 1), initial=1)


def surprise(moves, move):
    return nearest(move, moves[np.abs(move.day - moves.day - 365.25 / 12) <= 3.5])


def is_standing(moves, move):
    month_ago = moves[np.abs(move.day - moves.day - 365.25 / 12) <= 3.5]
    same = month_ago[np.abs(month_ago.amount / move.amount - 1) < 0.00499]
    overdraws = move.balance < 0 <= move.balance - move.amount
    return any(surprise(moves, one) < 0.00499 for one in same) and not overdraws


def ratios(moves, move, seen):
    month, lag = 365.25 / 12, move.day - moves.day
    habit, recent = moves[(lag >= 10) & (lag <= 370)], moves[(lag > 0) & (lag < 10)]
    credit, debit = habit.amount.max(initial=0), -habit.amount.min(initial=0)
    settled = habit.balance[~(habit.opened & (habit.age <= 20))]
    lowest = settled.min() if len(settled) else 0
    size, sign, after, before = (
        abs(move.amount),
        np.sign(move.amount),
        move.balance,
        move.balance - move.amount,
    )
    months = max(min(move.age, 370) - 10, month) / month
    values = [4.0**sign, size, over(after, 8), over(-after, 0), over(before, 8), over(after, before)]
    values += [over(size, max(abs(before), abs(after))), over(credit, 1), over(debit, 1), over(after, lowest)]
    values += [over(-lowest, 0), over(after, habit.balance.max(initial=0))]
    values += [(habit.amount > 0).sum() / months + 0.25, (habit.amount < 0).sum() / months + 0.25]
    values += [(min(move.age, 180) + 1) / 64, 4 if move.opened and move.age < 60 else 1]
    values += [(min(move.still, 180) + 1) / 8]
    for way in (1, -1):
        back = lag[(lag > 0) & (way * moves.amount > 0)].min(initial=min(move.age, 180))
        values += [(seen[move.day - back : move.day].sum() + 1) / 8]
    values += [over(mean(way * habit.amount[way * habit.amount > 0]), 1) for way in (1, -1)]
    values += [over(after, mean(np.abs(habit.balance)))]
    for days in (3, 7, 14, 30):
        window = moves[(lag >= 0) & (lag < days)]
        credits, debits = window[window.amount > 0], window[window.amount < 0]
        money_in, money_out = credits.amount.sum(), -debits.amount.sum()
        peak = max(after, (after - window.amount[::-1].cumsum()).max())
        unexpected = sum(one.amount * surprise(moves, one) for one in credits)
        values += [over(money_out, debit), over(money_in, credit), over(after, peak)]
        values += [((len(debits) + 1) / 2) ** 2, ((len(credits) + 1) / 2) ** 2]
        values += [over(min(unexpected, money_out), credit)]
        values += [abs(money_in - money_out) / (money_in + money_out) + 0.03]
    same, opposite = (credit, debit) if sign > 0 else (debit, credit)
    record = over(size, max(same, (sign * recent.amount).max(initial=0)))
    values += [record, *(np.clip(record, 1, 3) ** 2 if sign == way else 1 for way in (1, -1))]
    against = recent[sign * recent.amount < 0][::-1]
    other = against[np.abs(against.amount).argmax()] if len(against) else None
    undone = 0 if other is None else abs(other.amount)
    values += [over(size, max(opposite, undone)), abs(size - undone) / max(size, undone) + 0.03]
    values += [1, 0.03] if other is None else [(move.day - other.day) / 10, surprise(moves, other) + 0.03]
    lags = move.day - habit.day
    on_the_beat = habit[np.abs(lags - np.rint(lags / month) * month) <= 3.5]
    values += [over(undone, opposite), surprise(moves, move) + 0.03]
    values += [nearest(move, on_the_beat) + 0.03, nearest(move, habit) + 0.03]
    for earlier in (on_the_beat, habit):
        values += [over(size, (sign * earlier.amount[move.day - earlier.day <= 95]).max(initial=0))]
    return [*values, min((habit.amount / move.amount >= 0.6667).sum(), 8) + 0.5]


def features(balance, observed, unit, common):
    """One account's days with a move, and their logarithms, which are straight between powers of two."""
    moves = list_moves(balance, observed, unit, common)
    judged = [move for move in moves if not is_standing(moves, move)]
    fraction, exponent = np.frexp([ratios(moves, move, observed & np.isfinite(balance)) for move in judged])
    return [move.day for move in judged], np.clip(exponent + 2 * fraction - 2, -8, 8)


def odds(network, features):
    hidden = np.maximum(features.astype(float) @ network.weights + network.bias, 0)
    return hidden @ network.heads + network.head_bias


def cross_entropy(network, features, weights, patterns):
    """The first moves are of ``patterns``, and the rest are ordinary."""
    logits = odds(network, features)
    own = np.append(logits[np.arange(len(patterns)), patterns], np.zeros(len(features) - len(patterns)))
    return weights @ (np.log1p(np.exp(logits).sum(axis=1)) - own)


def count_alerts(odds, row, day, threshold):
    flagged = [(one, when) for one, when, value in zip(row, day, odds, strict=True) if value >= threshold]
    return sum(all((one, when - back) not in flagged for back in range(1, 15)) for one, when in flagged)


def gradient(network, features, weights, patterns):
    """The slope of ``cross_entropy`` for each of the network's arrays."""
    hidden = np.maximum(features @ network.weights + network.bias, 0)
    exponentials = np.exp(odds(network, features))
    error = exponentials / (1 + exponentials.sum(axis=1, keepdims=True))
    error[np.arange(len(patterns)), patterns] -= 1
    error *= weights[:, None]
    inner = (error @ network.heads.T) * (hidden > 0)
    return features.T @ inner, inner.sum(axis=0), hidden.T @ error, error.sum(axis=0)


def descend(network, batches):
    """The network after a step of AdamW on each batch. Only the matrices decay."""
    values = [array.astype(float) for array in network]
    means, squares = [0] * 4, [0] * 4
    for done, batch in enumerate(batches):
        rate = 0.015 * min((done + 1) / 50, 1) * (1 - done / len(batches))
        for k, slope in enumerate(gradient(type(network)(*values), *batch)):
            means[k], squares[k] = 0.9 * means[k] + 0.1 * slope, 0.99 * squares[k] + 0.01 * slope**2
            change = means[k] / (np.sqrt(squares[k] / (1 - 0.99 ** (done + 1))) + 1e-8)
            values[k] = values[k] - rate * (change + 0.15 * values[k] * (slope.ndim == 2))
    return values


def history_before(balance, start):
    """One account's largest credit and debit, lowest balance and number of known days before ``start``."""
    moves, known = np.diff(balance[:start]), balance[:start][~np.isnan(balance[:start])]
    credit, debit = (max([0, *(sign * moves[sign * moves > 0])]) for sign in (1, -1))
    return credit, debit, min(known, default=np.nan), len(known)


def _continues(incident, flag):
    gap, size = flag.day - incident.last_day, incident.explained_by.size
    severe = math.log10(365.25 / 0.11)
    if incident.score < severe and flag.score >= min(incident.score + 0.5, severe):
        return gap <= 2 and incident.day >= max(flag.reach, flag.day - 4) and flag.size < 3 * size
    return gap <= 30 and (gap <= 7 or flag.reach <= incident.last_day or flag.size < size / 2)


def _explains_better(flag, current):
    if current.named and not flag.named:
        return flag.size >= 3 * current.size
    return flag.size >= current.size * (1.0998 if flag.change < 0.0499 * current.size else 1)


def fold(flags, cap):
    """Each flag's fate, and each incident. Flags are records with the fields of ``Flags`` and a position."""
    fates, incidents = [], []
    for flag in flags:
        latest = next((incident for incident in incidents[::-1] if incident.account == flag.account), None)
        may_join = latest is not None and not flag.is_alert
        if may_join and flag.day <= latest.last_day:
            fates.append("already reported")
        elif may_join and _continues(latest, flag):
            fates.append(latest.position)
            latest.last_day, latest.score = flag.day, max(latest.score, flag.score)
            if _explains_better(flag, latest.explained_by):
                latest.explained_by = flag
        elif not flag.is_alert and sum(incident.day == flag.day for incident in incidents) >= cap:
            fates.append("held back")
        else:
            fates.append(flag.position)
            incidents.append(SimpleNamespace(**vars(flag), explained_by=flag))
    return fates, incidents
