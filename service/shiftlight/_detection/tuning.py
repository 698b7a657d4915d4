"""Every tuned number of the default method. docs/method.md has the formulas that they enter."""

from typing import NamedTuple

import numpy as np

KINDS = (
    "spike",
    "sudden",
    "record",
    "sustained",
    "drift",
    "rough",
    "flat",
    "apart",
    "loose",
    "absent",
    "missing",
    "worse",
    "breadth",
    "scatter",
    "joint",
)
SPIKE, SUDDEN, RECORD, SUSTAINED, DRIFT, ROUGH, FLAT, APART, LOOSE, ABSENT, MISSING, WORSE, BREADTH, SCATTER, JOINT = (
    range(len(KINDS))
)

FLOOR, MARGIN, TAIL, YOUTH, READY, QUORUM, WIDTH, STRAYS, CROWD, CROWD_TAIL, CEILING = range(11)
TABLE = np.array(
    [
        # floor margin tail youth ready quorum width strays crowd crowd tail
        [6.3, 1.5, 0.6, 12, 40, 0.05, 0.74, 0.037, 1.8, 1.1, 31],  # spike
        [4.3, 1, 0.068, 18, 14, 0.04, 0.26, 0.004, 1.7, 0.11, 5.1],  # sudden
        [0.054, 0, 0, 210, 150, 0.1, 0.71, 0.2, 2.3, 1.2, 24],  # record
        [1.1, 1.8, 0.25, 55, 48, 0.04, 0.18, 0.007, 3.6, 0.18, 3.9],  # sustained
        [0.71, 1.7, 0.27, 230, 128, 0.08, 0.12, 0.014, 1.9, 0.084, 7.6],  # drift
        [1.2, 1, 0.61, 280, 48, 0.04, 0.55, 0.053, 1.8, 1.2, 35],  # rough
        [1.4, 1.2, 0.61, 47, 64, 0.04, 0.26, 0.01, 1.2, 0.41, 5.1],  # flat
        [0.85, 1.1, 0.38, 59, 128, 0.05, 0.058, 0.028, 1.2, 0.12, 7.8],  # apart
        [0.74, 1.2, 0.37, 87, 128, 0.06, 0.11, 0.019, 3.8, 0.079, 10],  # loose
        [5.1, 1.3, 0.22, 0, 256, 0.06, 0.44, 1.3, 3.5, 0.59, 27],  # absent
        [0.17, 1.2, 0.5, 30, 48, 0.008, 0.1, 0, 1.5, 0.1, 5],  # missing
        [1, 0, 0, 0, 0, 0.2, 0.3, 0, 1.5, 0.1, 5],  # worse
        [1, 0, 0, 0, 224, 3, -0.15, 0, 1.8, 0.31, 55],  # breadth
        [1, 0, 0, 0, 224, 2.2, -0.12, 0, 4.1, 0.49, 23],  # scatter
        [1, 0, 0, 0, 0, 0.65, 0, 0, 1, 0.3, 30],  # joint
    ],
    np.float32,
)


class Tuned(NamedTuple):
    near_gain: float = 0.35
    local_rows: float = 40.0
    noise_rows: float = 2000.0
    local_share: float = 0.7
    noise_clip: float = 6.0
    level_seconds: float = 14400.0
    level_rows: float = 50.0
    record_rows: float = 20000.0
    job_noises: float = 5.0
    job_scale: float = 0.33
    cycle_proof: float = 0.7
    sustained_rows: float = 8.0
    sustained_clip: float = 3.0
    rough_rows: float = 6.0
    rough_usual_rows: float = 80.0
    rough_clip: float = 2.0
    saturation: float = 4.1
    onset: float = 0.1
    chorus: float = 0.75
    least_relevance: float = 0.37
    half_relevance: float = 0.23
    era_rows: float = 48.0
    era_seconds: float = 86400.0
    rank: float = 0.5
    reach: float = 4.8
    crowd_reach: float = 14.0
    temper: float = 0.9
    noise_follows: float = 0.8
    caution_rows: float = 79.0
    wide_gathering: float = 0.03
    wander_caution: float = 19.0
    stray_power: float = 2.5
    crowd_youth: float = 14.0
    crowd_temper: float = 0.3
    echo: float = 1.5
    echo_rows: float = 30.0
    gathering: float = 8.0
    calm: float = 6.0
    stragglers: float = 0.016
    worse: float = 3.0
    habit: float = 7.0
    joint_marginal: float = 30.0
    joint_edge: float = 10.0
    spike_temper: float = 4.0
    faint: float = 0.75
    settle_seconds: float = 21600.0
    least_wide: float = 20.0
    least_values: float = 28.0
    wide: float = 0.2
    threshold: float = 1.0


TUNED = Tuned()
SENSITIVITY = {"low": 1.35, "normal": 1.0, "high": 0.8}
