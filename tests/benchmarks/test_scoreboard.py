import subprocess
import sys

import numpy as np
import pytest

from benchmarks.scoreboard.cases import Alarm, Change, Series, nab_score, score
from benchmarks.scoreboard.score import SUITES, build, shortfalls


def test_only_the_first_alarm_before_the_deadline_finds_a_change():
    changes = [Change(10, 20, frozenset({3})), Change(40, 50)]
    series = Series(np.zeros((100, 1)), changes, excused=[(60, 70)])
    alarms = [Alarm(9), Alarm(14, onset=11, top_column=3), Alarm(15), Alarm(50), Alarm(65)]
    figures = {"f1": 1 / 3, "found": 1, "missed": 1, "false": 3, "rows": 100, "delay": 4, "onset_error": 1, "blame": 1}
    assert score([(series, alarms)]) == figures | {"told": None}


@pytest.mark.parametrize(
    ("severity", "outcome", "settled", "told"),
    [
        ("major", "recovered", 50, 1),
        ("major", "recovered", 51, 0),
        ("major", "recovered", 19, 0),
        ("major", "new_normal", 25, 0),
        ("major", None, None, 0),
        ("minor", "recovered", 25, 0),
    ],
)
def test_a_change_is_told_right_by_its_severity_its_outcome_and_its_end(severity, outcome, settled, told):
    series = Series(np.zeros((100, 1)), [Change(10, 20, outcome="recovered", end=20, grave=True)])
    assert score([(series, [Alarm(11, severity=severity, outcome=outcome, settled=settled)])])["told"] == told


@pytest.mark.parametrize(("rows", "expected"), [([], 0), ([500], 100), ([10, 500, 510], 100), ([300, 500], 94.5)])
def test_the_nab_score_runs_from_silence_to_perfection(rows, expected):
    series = Series(np.zeros((1000, 1)), [Change(500, 600)])
    assert nab_score([(series, [Alarm(row) for row in rows])]) == pytest.approx(expected)


def test_each_missed_target_is_named():
    suite = SUITES["gaussian"]
    assert shortfalls(suite, {"f1": 0.97, "delay": 40, "blame": 0.9}) == []
    assert shortfalls(suite, {"f1": 0.96, "delay": None, "blame": None}) == ["f1>=0.97", "blame>=0.9", "delay<=40"]


@pytest.mark.parametrize("suite", ["messy", "young"])
def test_a_seed_fixes_the_series(suite):
    first, again, other = (build(suite, seed)[0] for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.values, again.values)
    assert first.changes == again.changes != other.changes


def test_a_recorded_suite_without_data_is_skipped_with_a_message(pytestconfig):
    command = [sys.executable, "-m", "benchmarks.scoreboard", "sport"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--data DIR): sport" in done.stderr


def test_a_folder_without_recordings_is_named(tmp_path):
    with pytest.raises(SystemExit, match="har: no recordings in"):
        build("har", 0, tmp_path)
