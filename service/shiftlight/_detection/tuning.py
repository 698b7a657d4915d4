"""Every tuned number of the default method. docs/method.md has the formulas that they enter.

TABLE, and the numbers of the votes, come from a search over the scoreboard's suites, with a quarter of the recordings
left out. They trade against each other: after a change, run `make scoreboard`.
"""

from typing import NamedTuple

import numpy as np

KINDS = "spike sudden record sustained drift rough flat apart loose absent missing worse breadth scatter joint".split()  # noqa: SIM905
SPIKE, SUDDEN, RECORD, SUSTAINED, DRIFT, ROUGH, FLAT, APART, LOOSE, ABSENT, MISSING, WORSE = range(12)
#: These are the whole stream's, and have no statistic for each signal.
BREADTH, SCATTER, JOINT = range(12, 15)

#: TABLE has a row for each kind, and these columns.
(
    FLOOR,  # a signal's least limit: about what plain noise reaches in some days
    MARGIN,  # its limit is this many times its usual peak
    TAIL,  # which lies this share of the way from the median peak to the highest
    YOUTH,  # and is twice as high at this many values
    READY,  # the values that it takes to be heard at all
    QUORUM,  # the votes that make an alarm in a calm stream of one signal
    WIDTH,  # the power of the number of signals by which that grows
    STRAYS,  # the votes that are added for each signal at the 64th row
    CROWD,  # as MARGIN, for the votes' own peaks
    CROWD_TAIL,  # as TAIL, likewise
    CEILING,  # the most quorums that those peaks can add
    UNREST,  # how fast the quorum grows with stray votes
    WILD,  # the share by which the margin grows for peaks far above the floor
    ECHOES,  # the power of the signals' redundancy by which the quorum grows
) = range(14)
TABLE = np.array(
    [
        [6.3, 1.1, 1, 2.2, 40, 0.017, 0.8, 0.036, 2.6, 0.29, 68, 2.8, 0.05, 0.17],  # spike
        [3.2, 1, 0.014, 34, 14, 0.055, 0.25, 0.001, 1.3, 0.11, 5.1, 1.5, 1, 0.1],  # sudden
        [0.031, 0, 0, 950, 150, 0.057, 1.3, 0.2, 1.1, 0.66, 24, 3.1, 0, 0.11],  # record
        [1.1, 1.3, 0.1, 55, 48, 0.04, 0.24, 0.002, 1.5, 0.15, 1.2, 1.1, 0.57, 0.22],  # sustained
        [0.62, 1.2, 0.27, 200, 128, 0.025, 0.12, 0.014, 1.2, 0.17, 4.6, 60, 4, 0.1],  # drift
        [1.2, 1, 1.3, 28, 48, 0.02, 0.2, 0.026, 4.9, 0.85, 35, 0.85, 0.037, 0.4],  # rough
        [0.98, 1.6, 0.61, 47, 64, 0.06, 0.15, 0.01, 1.9, 0.28, 4, 60, 0.5, 0.3],  # flat
        [0.75, 1, 0.19, 59, 128, 0.06, -0.13, 0.02, 2.1, 0.12, 7.8, 1.5, 2.5, 0.25],  # apart
        [0.6, 1.2, 0.19, 33, 128, 0.068, -0.05, 0.019, 2.5, 0.14, 5.5, 20, 4, 0.47],  # loose
        [4.3, 1.3, 0.099, 0, 256, 0.08, 0.44, 1.3, 4.9, 0.59, 60, 24, 0.3, 0.4],  # absent
        [0.17, 1.2, 0.5, 30, 48, 0.01, 0.1, 0, 1.5, 0.1, 5, 0, 0, 0],  # missing
        [1, 0, 0, 0, 0, 0.1, 0.2, 0, 1.5, 0.1, 5, 2, 0, 0.1],  # worse
        [1, 0, 0, 1100, 224, 19, -0.6, 0, 1.3, 0.088, 92, 2.7, 0.46, 0.35],  # breadth
        [1, 0, 0, 130, 224, 27, -0.55, 0, 2, 0.49, 23, 4, 1, 0.8],  # scatter
        [1, 0, 0, 600, 0, 2.6, -0.23, 0, 1, 0.3, 30, 3, 0, 0],  # joint
    ],
    np.float32,
)


class Tuned(NamedTuple):
    # The baseline
    near_gain: float = 0.35  # `near` forgets in about three rows, so that a step stays sudden for as long
    local_rows: float = 40.0  # values in the local noise: few enough to follow the day
    noise_rows: float = 2000.0  # and in the long-run noise
    local_share: float = 0.7  # of the local noise in a jump's unit; the rest keeps a lull from making it tiny
    noise_clip: float = 6.0  # noises that one wild move may teach
    noise_follows: float = 0.8  # between Poisson noise (0.5) and proportional noise (1), as the cycle moves
    level_seconds: float = 14400.0  # the level's memory: a leak must outrun it
    level_rows: float = 50.0  # and its least memory, for slow streams
    trend_share: float = 0.05  # small, so that the level does not overshoot after a burst
    cycle_proof: float = 0.7  # a cycle counts once its error is this share of the level's
    job_noises: float = 5.0  # a jump beyond this many noises is noted in the calendar
    job_scale: float = 0.33  # a job's jump then measures about three noises

    # The evidence
    record_rows: float = 20000.0  # the range fades over two weeks of minutes
    sustained_rows: float = 8.0  # in the mean excess
    sustained_clip: float = 3.0  # one row counts for this many times the row before
    rough_rows: float = 6.0  # in the mean step
    rough_usual_rows: float = 80.0  # and in the usual one
    rough_clip: float = 2.0  # one step counts for this many usual spikes
    joint_edge: float = 10.0  # LIGHT's limit for an edge, in its means under no change
    joint_marginal: float = 30.0  # and for a component alone

    # The calibration
    era_seconds: float = 86400.0  # what happens most days is normal
    era_rows: float = 48.0  # the least rows in a grown era, for slow streams
    reach: float = 45.0  # a peak counts as at most this many times the typical one
    crowd_reach: float = 21.0  # the same, for the stream's votes
    wander_caution: float = 19.0  # YOUTH grows by this for each value that a wandering signal takes to forget
    most_sway: float = 4.0  # and FLOOR by up to this many times
    sway_values: float = 256.0  # from this many values on: before, a shift itself would pass for sway
    crowd_youth: float = 14.0  # rows in which the votes' own peaks are not yet trusted
    stray_power: float = 3.1  # how fast STRAYS fades with the stream's age
    unrest_rows: float = 12000.0  # the memory of stray votes
    unrest_cap: float = 0.3  # the most that one block adds to it
    temper: float = 1.2  # the share of its limit that a change may teach
    crowd_temper: float = 0.3  # the share of a quorum that a change may teach
    habit: float = 7.0  # changes a day after which a signal's changes are routine
    threshold: float = 1.0  # every limit is multiplied by this: see SENSITIVITY

    # The votes
    saturation: float = 4.1  # a vote is about half its greatest at this many limits plus two
    onset: float = 0.1  # just past the limit a vote grows as the square
    chorus: float = 0.75  # the votes of n like signals count as n to this power
    half_size: float = 0.3  # the move, against the value, that has half its weight
    least_size: float = 0.6  # the weight of a move that is nothing against the value, in a calm stream
    unrest_size: float = 30.0  # how fast unrest takes that away
    half_view: float = 0.3  # the move, against the range, that has half its weight
    wild_span: float = 6.0  # lone wild values stretch that range to at most so many times
    least_view: float = 0.043  # the weight of a move that is nothing against the range
    patience: float = 19.0  # how much more the votes must be, for each unit of unrest, if they do not last
    independence: float = 0.7  # rows are independent where (sway / pace)² is below this; white noise has 0.5
    crowd_voters: float = 12.0  # among independent rows, so many voters at once
    crowd_rows: float = 6.0  # must keep it up for so many rows

    # The life cycle
    gathering: float = 5.0  # rows after an alarm in which all that moves belongs to it
    wide_gathering: float = 0.03  # and so many more for each signal that it holds
    faint: float = 0.75  # the share of a limit at which a signal is part of a broad change
    stragglers: float = 0.0075  # each held signal raises the quorums by this share
    crowd_stragglers: float = 0.04  # the same among independent rows, where a change is a new crowd of odd rows
    caution_rows: float = 57.0  # which fades over this many rows
    echo: float = 1.5  # stragglers' votes raise the quorum by this many times themselves
    echo_rows: float = 30.0  # which fades likewise
    worse: float = 3.0  # times as far is much worse
    calm: float = 7.0  # rows for which a change must look over
    faint_calm: float = 40.0  # the same, if only the residuals showed it
    settle_seconds: float = 21600.0  # the default of `settle_after`
    least_values: float = 28.0  # values of its leading column that a change takes to last
    wide: float = 0.2  # a new normal of this share of the signals
    least_wide: float = 20.0  # and of more than this many, renews the limits and the components


TUNED = Tuned()
SENSITIVITY = {"low": 1.35, "normal": 1.0, "high": 0.8}
