from functools import partial

import numpy as np
import pytest

from benchmarks.reproduce import ablations, runs
from benchmarks.reproduce.systems import SYSTEMS, System
from benchmarks.reproduce.trials import Trial
from benchmarks.scoreboard.cases import Change, Series
from shiftlight._detection.light import paper
from shiftlight._parameters import Parameters

WINDOW, START = 200, 900
PARAMETERS = Parameters(window=WINDOW)
SETTINGS = {
    "pind": {"share": 0.999, "threshold": 0.5},
    "spll": {"dismissed": 0.5, "threshold": 0.5},
    "rsif": {"width": 0.6, "threshold": 0.5},
    "ind": {"threshold": 1},
    "nf": {"threshold": 1},
    "np": {"threshold": 1},
}


def noise(seed, rows=1500, columns=20):
    return np.random.default_rng(seed).standard_normal((rows, columns), dtype=np.float32)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SETTINGS)
def test_finds_a_plain_change_and_is_quiet_without_one(name, seed):
    alarms = partial(SYSTEMS[name].alarms, parameters=PARAMETERS, **SETTINGS[name])
    rows = noise(seed, columns=8 if name == "nf" else 20)
    assert alarms(rows) == []
    rows[START:, :5] += 5
    (alarm,) = alarms(rows)
    assert START <= alarm < START + 2 * WINDOW


@pytest.mark.parametrize("name", SETTINGS)
def test_an_alarm_does_not_depend_on_later_rows(name):
    alarms = partial(SYSTEMS[name].alarms, parameters=PARAMETERS, **SETTINGS[name])
    rows = noise(0, columns=8)
    rows[START:, :5] += 5
    alarm = alarms(rows)[0]
    assert alarms(rows[: alarm + 1]) == [alarm]


def test_the_joint_divergence_is_the_closed_form():
    rows, window = noise(0, 130, 4), 40
    parameters = Parameters(window=window)
    model = ablations._without_edges(rows, parameters)
    points = np.ones((len(rows), len(model.basis) + 1), np.float32)
    for row, point in zip(rows.astype(float), points, strict=True):
        paper.locate(model, row, np.empty(4), point)
    points = points[:, :-1] / (model.bounds[1] - model.bounds[0])

    def mean_kernel(a, b):
        return np.minimum(a[:, None], b[None]).prod(axis=2).mean()

    p, tests = points[:window], [points[end - window : end] for end in range(2 * window, len(rows) + 1)]
    expected = [mean_kernel(p, p) - 2 * mean_kernel(p, q) + mean_kernel(q, q) for q in tests]
    assert np.concatenate(list(ablations.no_factorisation(rows, parameters))) == pytest.approx(expected, rel=1e-3)


def test_tuning_takes_the_middle_of_the_best_candidates():
    system = System("fixed", lambda values, parameters, row: [row], [{"row": row} for row in (1, 11, 12, 13, 30)])
    practice = [(Trial("linear"), [Series(noise(0, 40), [Change(10, 20)])])]
    assert runs.tune(system, practice) == {"row": 12}


def test_a_system_that_never_ends_is_stopped(monkeypatch):
    def endless(values, parameters):
        while True:
            pass

    monkeypatch.setattr(runs, "TIME_LIMIT", 0.05)
    assert runs.attempt(System("endless", endless, [{}]), {}, PARAMETERS, [Series(noise(0), [])]) is None
