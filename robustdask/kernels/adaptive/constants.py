"""Every constant that decides a result of the adaptive detector, with its meaning and its source.

A source is one of:

- Derived: it follows from the calendar or from the calculation that is given.
- Convention: it is customary in the field.
- Chosen: it was set by trial and judgement, on simulated accounts and on half of the Berka accounts. No paper
  gives it. Some are not round on purpose: round amounts would fall exactly on a round limit, and rounding
  would then decide.

A run stores these values, and warns if it is later scored with others. Whoever changes one must also enter
its old value in ``_FIRST_RELEASE``, which stands in for the runs that stored none. The names are stored
too, so they must not change.
"""

import numpy as np

from robustdask.kernels.typology import DAYS_TO_TELL

# --- For every account ---

# The days after an event that tell a shift from a decaying change. Derived: ``update`` retypes events for as
# long as this.
FOLLOWING_DAYS = DAYS_TO_TELL
# A day's score rests on this many days before it, and on as many from it on. Chosen: a longer window finds
# smaller shifts on a straight trend, but far fewer where the level wanders.
REACH = 30
# A payment may come this many days early or late. Derived: Good Friday to Easter Monday is the longest usual
# break.
LEEWAY = 4
# The fewest known days that an account needs. Derived: a monthly payment needs two months to recur.
FEWEST_ACCOUNT_DAYS = 60
# A move is "usual" up to the size that the account exceeds, in that direction, on this share of its days.
# Chosen.
USUAL_SHARE = 0.01
# A difference below this share of the balance is rounding. Chosen, well above float64's 1e-16.
ROUNDING = 1e-11
# Amounts that agree to this share are equal, so that the currency unit cannot decide a tie. Chosen.
TIE = 1e-7

# --- Recurring payments (``payments``) ---

# With fewer active days than these, a date may not have fallen on two weekdays, so weekends count as evidence
# of a monthly payment too. Chosen.
SHORT_HISTORY = 180
# A payment goes the same way at least this many times for each time that the balance goes the other. Chosen.
PAYMENT_ODDS = 4
# The share of a payment that must show on its due day for it to count as made then. Chosen: about a half.
PAID_SHARE = 0.4937
# The share that must show on a nearby day for it to count as moved there. Chosen: about a quarter.
MOVED_SHARE = 0.2437

# --- Shapes of events among transactions (``shapes``) ---

# The shares of a decaying change that may be left a day later. Convention for 0.7; the others are chosen.
DECAY_RATES = (0.5, 0.7, 0.85)
# A shape is accepted if it explains this share of what it predicts. Chosen: about a quarter.
LEAST_FIT = 0.2437
# A decay must move back on this many of the FOLLOWING_DAYS. Derived: at worst, so many are business days.
FEWEST_DECAYING_DAYS = 3
# Moves back are cleared up to this multiple of the decay's own, whose rate is only roughly known. Chosen.
DECAY_ALLOWANCE = 2

# --- Sizes of moves among transactions (``moves``) ---

# A payment may vary by this share of itself, beyond the account's usual surprises. Chosen.
PAYMENT_TOLERANCE = 0.25
# The scales of credits, debits and reversals are each an order statistic plus this share of the account's
# flow, which keeps them from collapsing. Chosen.
FLOW_SHARE = (0.2, 0.25, 0.1)
# A large move that has a twin is less of a surprise, so a scale rises to this share of the second largest.
# Chosen.
TWIN_SHARE = 0.7
# A twin raises a scale by at most this factor, which limits how far events can hide each other. Chosen.
MOST_INFLATION = 2.0
# The order statistic is at least this far from the top, so that fewer events cannot hide each other. Chosen.
LEAST_RANK = 4
# The order statistic of reversals is this many times as far from the top. Chosen.
REVERSAL_RANKS = 1.5
# Beyond the usual size, chances fall as a power of the size, between these two. Chosen: the heavy tail is
# that of the real accounts.
HEAVY_TAIL, LIGHT_TAIL = 3.5, 10.0
# The tail is heavy, or light, where so many moves exceed half the usual size for each one that exceeds it.
# Chosen: a lognormal or Student's t with 3 degrees of freedom has 5, and a normal has 12.
HEAVY_CROWD, LIGHT_CROWD = 7.0, 13.0
# An account that moves on under this share of its days is sparse, and says little about itself. Chosen.
SPARSE_SHARE = 0.08
# A sparse account is also measured by its move of this rank, in either direction. Chosen.
SPARSE_RANK = 3
# A sparse account is also measured by this share of its mean balance. Chosen.
BALANCE_SHARE = 0.05
# Moves under this share of the usual size, such as interest and fees, do not end a dormant spell. Chosen.
LEAST_ACTIVE_SHARE = 0.0487
# A waking is a move after a month without one. An account that has had no other is credited with this many.
# Chosen.
WAKING_PRIOR = 0.2
# Where under this share of moves are wakings, old habits do not excuse emptying the account. Chosen.
RARE_WAKING = 0.0487
# The usual debit at such a waking is at most this share of the balance, though no less than this share of
# the usual debit before. Chosen.
DORMANT_SHARE = 0.2

# --- Telling noise about a trend from transactions (``dynamics``) ---

# The fewest days from which noise is estimated. Chosen: three rounds of a 30-day cycle.
FEWEST_NOISE_DAYS = 90
# Noise moves on at least this share of days. Chosen above 5 in 7, the share for business days that were
# carried over weekends.
MOVING_SHARE = 0.8
# A recurring move of this many standard deviations of the daily change is a payment. Chosen.
PAYMENT_Z = 3.0
# A single move of this many is a jump. Chosen.
JUMP_Z = 4.5
# An account that jumps on more than this share of days is not noise. Chosen: half as often as monthly pay.
JUMP_SHARE = 0.016
# The most variance about a 30-day mean, over that of the daily change. Chosen between 0.5, which is derived
# for white noise, and 2.5, for a random walk.
MOST_WANDERING = 0.75
# The tests for a spike, a shift and a decay are widened only where their spread exceeds the noise by these
# factors, because that spread is estimated from few independent windows. Chosen.
WIDENING_MARGIN = (1.2, 1.1, 1.05)
# They are then widened by this power of the excess. Chosen.
WIDENING_POWER = 1.5
# Heavy tails raise the ratio of standard to mean deviation, which is taken within this many standard
# deviations. Derived: it is where TRIM_LIMIT cuts a normal variable.
TRIMMED_Z = 4.0
# That ratio's excess, times this, is 1 over the degrees of freedom. Chosen on simulated Student's t.
RATIO_SLOPE = 7.0
# The excess that is put down to chance, times the root of the number of days. Chosen: 1.5 standard errors.
RATIO_MARGIN = 0.5
# The fewest degrees of freedom that noise is given. Chosen: the least whole number with a finite variance.
HEAVIEST_NOISE = 3.0
# A median over days is taken from a sample of about this many. Chosen for speed.
MEDIAN_SAMPLE = 256
# The median of the size of a standard normal variable. Derived.
NORMAL_MEDIAN = 0.6745
# A standard deviation leaves out values beyond this many mean deviations (``order_statistics``). Chosen: it
# is four standard deviations of a normal variable, and costs 0.05%.
TRIM_LIMIT = 5.0
# That trimming is repeated at most this often. Chosen.
MOST_TRIMMINGS = 10
# Shrinking a cycle moves no day by more than this many standard errors, so that a day that truly stands out
# is kept (``cycles``). Chosen.
MOST_SHRINKAGE = 1.5

# --- Tests for events in noise (``noise``) ---

# The share of a decaying change that is left a day later. Convention for a temporary change.
DECAY_RATE = 0.7
# Taken from the squared z of a spike, a shift and a decay, so that the simpler one wins a close call. Chosen.
SHAPE_PENALTY = (0.0, 0.5, 2.0)
# Bonferroni's factor for three tests with those penalties. Derived.
BONFERRONI_FACTOR = sum(float(np.exp(-penalty / 2)) for penalty in SHAPE_PENALTY)
# A day with this squared z is taken out before its neighbours are judged. Convention: three deviations.
REMOVAL_SQUARED_Z = 9.0
# The z that a normal variable exceeds on USUAL_SHARE of days. Derived.
USUAL_Z = 2.326
# The fewest known days in a window that a test needs. Chosen: its regression has three terms.
FEWEST_TEST_DAYS = 5
# A shift's date may move by this many days from where its test peaks. Chosen.
REDATING_DAYS = 5
# A spike is retyped as a decay if what is left a day later exceeds both this z and this share of it. Chosen.
LINGERING_Z, LINGERING_SHARE = 3.0, 0.1
# A decay is hidden from the other days' tests until it is under this many standard deviations. Chosen.
FADED_Z = 2
# A shape of which a straight line leaves less than this sum of squares cannot be told from the line. Chosen.
LEAST_WEIGHT = 0.05

# The values in release 0.1.0 of the constants that have changed since, by their names in ``as_stored``.
_FIRST_RELEASE: dict[str, float] = {}


def as_stored() -> dict[str, float]:
    """The constants above, by their names in lower case. Each member of a tuple has its position added."""
    values: dict[str, float] = {}
    for name, value in globals().items():
        if not name.isupper() or name.startswith("_") or name == "DAYS_TO_TELL":
            continue
        if isinstance(value, tuple):
            values |= {f"{name.lower()}_{position}": float(member) for position, member in enumerate(value)}
        else:
            values[name.lower()] = float(value)
    return values


def of_first_release() -> dict[str, float]:
    """The constants of a run that stored none."""
    return as_stored() | _FIRST_RELEASE
