"""One row against the baseline. Every kind of evidence reads this."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.level import JOB_SLACK, LEAST_AGE, Levels, Outlook, least_noise, middle
from shiftlight._detection.compiled import Doubles, Single, Singles, inner_kernel
from shiftlight._detection.means import clipped
from shiftlight._detection.tuning import Tuned

#: A surprise is clipped at this many noises, so that it fits a float32 whatever the units.
HUGE = 1e6
#: In the sum of a row's surprises, one signal counts for at most this many noises.
LOUD = 8


class Surprise(NamedTuple):
    """In noises. All are 0 for a missing value."""

    present: Singles  # 1 or 0
    jump: Singles  # the value less `near`; the noise is that of this time of day
    shift: Singles  # the median of three less `near`, likewise
    fall: Singles  # what that lost, against what it left and one noise: an outage is then as clear at night
    step: Singles  # the value less the one before
    stride: Singles  # its size; the step is damped near a job, and this is not
    excess: Singles  # how far the value lies outside the expected band
    #: The excess less what the last value foretold of it (AR(1)): nearly independent from row to row.
    white: Singles
    #: 1 where its spread is expected to be the usual one: in no running job, and not far below its usual level.
    usual: Singles


@inner_kernel
def _bounded(size: float) -> Single:
    return Single(min(max(size, -HUGE), HUGE))


@inner_kernel
def compare(levels: Levels, outlook: Outlook, values: Doubles, tuned: Tuned, out: Surprise) -> None:
    for j in range(len(values)):
        value, previous, near, job = values[j], levels.previous[j], levels.near[j], outlook.job[j]
        least = least_noise(near)
        noise = levels.noise[j] + least
        local = tuned.local_share * (levels.local[j] + least) + (1 - tuned.local_share) * noise
        known = out.present[j] if levels.age[j] >= LEAST_AGE else 0.0
        per_local = known / (local + tuned.job_scale * job)
        slack = JOB_SLACK * job + min(job, tuned.job_noises * local)
        low = outlook.low[j] if outlook.cyclic[j] > 0 else min(levels.level[j], levels.rest[j])
        high = outlook.high[j] if outlook.cyclic[j] > 0 else max(levels.level[j], levels.rest[j])
        low = min(low, outlook.low[j]) if outlook.likely[j] > 0 else low
        high = max(high, outlook.high[j]) if outlook.likely[j] > 0 else high
        excess, before = value - min(max(value, low - slack), high + slack), previous - min(max(previous, low), high)
        before = before - min(max(before, -slack), slack) if job > 3 * local else before
        # For an AR(1) signal, 1 - phi = (pace / sway)² / 2.
        fading = min(0.5 * np.square(min(levels.pace[j] / (levels.sway[j] + least), 2.0)), 1.0)
        out.jump[j] = _bounded((value - near) * per_local)
        median = middle(value, previous, levels.earlier[j])
        out.shift[j] = _bounded((median - near) * per_local)
        # The way down from a burst or a job is no fall.
        lost = known * (median >= 0) * max(min(near, high) - median - JOB_SLACK * job, 0.0)
        out.fall[j] = _bounded(lost / (abs(median) + local + job))
        out.step[j] = _bounded(known * (value - previous) / (noise + tuned.job_scale * job))
        out.stride[j] = _bounded(abs(value - previous) / noise)
        out.excess[j] = _bounded(known * excess / noise)
        sunk = (near < 0.75 * levels.rest[j]) & (levels.rest[j] > 3 * noise)
        # A job that is running brings its own noise.
        running = 0.1 * job if abs(near - levels.level[j]) > job * (1 / 3) else 0.0
        out.usual[j] = Single(0) if (running > 0.1 * local) | sunk else out.present[j]
        white = _bounded(known * (value - previous + fading * before) / (local + running))
        out.white[j] = Single(0) if (job > local) & (abs(white) > tuned.job_noises) else white


@inner_kernel
def allowance(total: Single, totals: Singles, loud: Single) -> Single:
    """One odd row stirs every signal at once, and would linger in their running means.

    Returns the most of its `total` that counts: little more than the median of the three before it, which `totals`
    keeps, and three `loud` signals.
    """
    most = Single(1.3) * Single(middle(totals[0], totals[1], totals[2])) + Single(3) * loud
    totals[2], totals[1], totals[0] = totals[1], totals[0], total
    return most


@inner_kernel
def damp(surprise: Surprise, totals: Singles) -> None:
    total, last = Single(0), totals[0]
    for j in range(len(surprise.white)):
        total += min(abs(surprise.white[j]), Single(LOUD))
    most = allowance(total, totals, Single(LOUD))
    share = most / max(total, most)
    for j in range(len(surprise.white) * (share < 1)):
        surprise.white[j] = share * clipped(surprise.white[j], Single(LOUD))
        surprise.excess[j] *= share
    # The way back from an odd row is as long a step as the way there.
    share = most / max(total, last, most)
    for j in range(len(surprise.step) * (share < 1)):
        surprise.step[j] = share * clipped(surprise.step[j], Single(LOUD))
