"""The default method's tuned numbers. docs/method.md has the formulas that they enter.

Most come from a search over the scoreboard's suites. They trade against each other: after a change, run
`make scoreboard`.
"""

from typing import NamedTuple

import numpy as np

KINDS = (
    *("spike", "sudden", "fall", "far", "blatant", "sustained", "rough", "flat", "apart", "loose"),
    *("absent", "missing", "worse", "breadth", "scatter", "crowd", "joint"),
)
SPIKE, SUDDEN, FALL, FAR, BLATANT, SUSTAINED, ROUGH, FLAT, APART, LOOSE, ABSENT, MISSING, WORSE = range(13)
#: These are the whole stream's, and have no statistic for each signal. The last is no kind, but the signals' together.
BREADTH, SCATTER, CROWD, JOINT, TOTAL = range(13, 18)
#: These rest on a single value.
ONE_ROW = (SPIKE, FAR)

#: TABLE has a row for each kind, and these columns.
(
    FLOOR,  # a signal's least limit: about what plain noise reaches in some days
    MARGIN,  # to which it adds this many times what its usual peak exceeds PLAIN
    TAIL,  # that peak lies this share of the way from the typical peak to the highest
    YOUTH,  # a limit is twice as high at this many values
    READY,  # the values that it takes to be heard at all
    QUORUM,  # the votes that make an alarm in a calm stream of one signal
    WIDTH,  # the power of the number of signals by which that grows
    HISTORY,  # the quorum adds this many times the votes' own usual peak
    UNREST,  # and this share of itself for each unit of the stream's unrest
    ECHOES,  # the power of the signals' echoes by which it grows
    CAUTION,  # the share of the caution after a change that applies
    PLAIN,  # the peak that plain noise has most days
) = range(12)
TABLE = np.array(
    [
        [5, 2.5, 1, 1.9, 40, 0.02, 0.89, 7.2, 0.1, 0, 1, 4.5],  # spike
        [3.7, 1.2, 0.023, 14, 14, 0.039, 0, 1, 6, 0, 1, 3.1],  # sudden
        [0.46, 2.2, 0.1, 50, 40, 0.04, 0.3, 1.5, 5, 0, 1, 0.2],  # fall
        [5.5, 1.3, 0.008, 14, 40, 0.04, 0.83, 4, 0.7, 0, 1, 5.5],  # far
        [2, 0, 0, 100, 48, 0.08, 0.15, 1, 0.2, 0, 0, 0],  # blatant
        [3.8, 1.4, 0.02, 33, 48, 0.11, 0.42, 18, 0.3, 0, 1, 2.3],  # sustained
        [1.35, 1.4, 0.11, 2.4, 48, 0.035, 0.36, 1.6, 3.1, 0, 1, 1.15],  # rough
        [1, 1.5, 1, 120, 64, 0.04, 0.19, 4.9, 4, 0, 1, 0.7],  # flat
        [0.65, 2.5, 0.067, 92, 128, 0.042, 0, 0.051, 5, 0, 1, 0.62],  # apart
        [0.78, 1.7, 1, 56, 128, 0.024, 0.22, 25, 2, 0, 1, 0.55],  # loose
        [5, 2.5, 0.3, 1, 256, 0.2, 0.27, 1, 3, 0, 1, 2],  # absent
        [0.17, 1.9, 0.8, 30, 48, 0.01, 0.1, 1.5, 0, 0, 1, 0.1],  # missing
        [1, 0, 0, 0, 0, 0.08, 0.2, 1.5, 1, 0, 0, 0],  # worse
        [0, 0, 0, 100, 128, 28, -0.6, 1, 0, 0.42, 1, 0],  # breadth
        [0, 0, 0, 130, 128, 83, -0.55, 2, 0, 1, 1, 0],  # scatter
        [0, 0, 0, 30, 48, 60, -0.5, 3, 0, 0, 0, 0],  # crowd
        [0, 0, 0, 600, 0, 2.9, -0.23, 0.1, 0.3, 0, 1, 0],  # joint
    ],
    np.float32,
)


class Tuned(NamedTuple):
    # The baseline
    near_gain: float = 0.26  # `near` forgets in about four rows, so that a step stays sudden for as long
    local_rows: float = 55.0  # values in the local noise: few enough to follow the day
    noise_rows: float = 2000.0  # and in the long-run noise
    local_share: float = 0.7  # of the local noise in a jump's unit; the rest keeps a lull from making it tiny
    noise_clip: float = 6.0  # noises that one wild move may teach
    noise_follows: float = 0.8  # between Poisson noise (0.5) and proportional noise (1), as the cycle moves
    level_seconds: float = 14000.0  # the level's memory: a leak must outrun it
    level_rows: float = 50.0  # and its least memory, for slow streams
    trend_share: float = 0.05  # small, so that the level does not overshoot after a burst
    cycle_proof: float = 0.7  # a cycle counts once its error is this share of the level's
    cycle_hint: float = 0.95  # and at this share, after a day of trials, its band is added to the level's
    job_noises: float = 5.0  # a jump beyond this many noises is noted in the calendar
    job_scale: float = 0.33  # a job's jump then measures about three noises
    shared: float = 1.6  # a component explains signals if it has this many times the variance of one

    # The evidence
    range_rows: float = 20000.0  # the range fades over two weeks of minutes
    least_range: float = 0.04  # this share of the level is added to it, for a signal that hardly moves
    far_rarity: float = 0.55  # a value must be farther out by this power of the number of signals
    sustained_rows: float = 9.0  # in the mean excess
    sustained_clip: float = 3.0  # one row counts for this many times the row before
    rough_rows: float = 10.0  # in the mean step
    rough_usual_rows: float = 200.0  # and in the usual one
    rough_clip: float = 2.8  # one step counts for this many usual spikes
    joint_edge: float = 10.0  # LIGHT's limit for an edge, in its means under no change
    joint_marginal: float = 30.0  # and for a component alone
    joint_cycles: float = 1.3  # quorums that LIGHT needs more in a stream with cycles, which move its components too

    # The calibration
    era_seconds: float = 86400.0  # what happens most days is normal
    era_rows: float = 48.0  # the least rows in a grown era, for slow streams
    quorum_tail: float = 0.02  # as TAIL, for the votes
    quorum_growth: float = 0.28  # and while the eras are short
    strays: float = 0.01  # the calm quorums that each signal adds at the 64th row
    peak_cap: float = 4.0  # the highest peak counts as at most this many times the typical one
    quorum_peak_cap: float = 20.0  # the same, for the votes
    calm_stir: float = 0.3  # about the peak of all the votes together, in bases, in a calm stream
    unrest_power: float = 0.66  # the unrest is this power of the usual peak of all votes
    ceiling: float = 10.0  # the most unrest, and the most calm quorums that the votes' own peaks can add
    wild: float = 5.0  # a signal at this many times its limit teaches no quorum of `far` or `sustained`
    limit_lesson: float = 1.3  # the share of its limit that a change may teach
    quorum_lesson: float = 0.55  # and of a quorum
    habit: float = 7.0  # changes a day after which a signal's changes are routine
    threshold: float = 1.0  # every quorum is multiplied by this, and every limit if it is over 1: see SENSITIVITY

    # The votes
    saturation: float = 6.8  # a vote is about half its greatest at this many limits plus two
    vote_knee: float = 0.014  # just past the limit a vote grows as the square
    half_size: float = 0.48  # the move, against the value, that has half its weight
    least_size: float = 0.6  # the weight of a move that is nothing against the value
    size_unrest: float = 1.4  # how fast unrest takes that away
    half_view: float = 0.055  # the move, against the range, that has about half its weight
    steepness: float = 0.31  # how fast smaller ones lose the rest
    wild_span: float = 5.0  # lone wild values stretch that range to at most so many times
    flat_view: float = 0.03  # the noise, against the range, whose end has half its weight
    plain_redundancy: float = 6.0  # up to this, signals do not count as echoes of each other
    shuffled_echoes: float = 2.0  # a stream of independent rows with so many echoes is shuffled
    patience: float = 9.0  # and its votes must last for so many rows

    # The life cycle
    gathering: float = 5.0  # rows after an alarm in which all that moves belongs to it
    wide_gathering: float = 0.03  # and so many more for each signal that it holds
    faint: float = 0.6  # the part in a faint change of many from which a signal is held
    caution: float = 0.7  # an open change raises the quorums by this share
    caution_rows: float = 320.0  # which fades over this many rows after it
    stragglers: float = 0.0075  # and by this share for each signal that it holds
    straggling: float = 57.0  # which fades over this many rows after its alarm
    worse: float = 3.0  # times as far is much worse
    calm: float = 7.0  # rows for which a change must look over
    faint_calm: float = 40.0  # the same, if only the residuals showed it
    settle_seconds: float = 21600.0  # the default of `settle_after`
    least_values: float = 28.0  # values of its leading column that a change takes to last
    regime_rows: float = 6.0  # after its alarm, from which a shuffled stream's change may be a new regime
    wide: float = 0.2  # a new normal of this share of the signals
    least_wide: float = 20.0  # and of more than this many, renews the limits and the components


TUNED = Tuned()
SENSITIVITY = {"low": 1.35, "normal": 1.0, "high": 0.55}
