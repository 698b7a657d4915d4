"""LIGHT: the joint distribution of the leading components, against a reference window.

It hears a change of dependence that leaves each signal, and every correlation, as it was. A row costs O(mk).
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.components import COMPONENTS
from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel
from shiftlight._detection.light.divergence import ALONE, Divergences, divergences, push, refill
from shiftlight._detection.light.projection import dot
from shiftlight._detection.light.tree import dependence, spanning_tree
from shiftlight._detection.tuning import Tuned

#: The components that are watched, and the points in the reference and in the test window.
WATCHED, REFERENCE, TEST = 4, 320, 160
#: The median magnitude of a squashed normal coordinate.
MIDDLE = 0.55
UNREST_ROWS = 800


class Joint(NamedTuple):
    points: Singles  # (REFERENCE + TEST, COMPONENTS): a ring of the latest rows' coordinates
    unrest: Doubles  # (2,): the mean score outside changes, and the rows that it rests on
    frame: Singles  # (watched, COMPONENTS): the reference's components, in those coordinates; none before a reference
    anchors: Singles  # (2, watched): the reference's medians, and 1 / its standard deviations
    limits: Doubles  # (terms,)
    divergences: Divergences


def new_joint() -> Joint:
    nothing = divergences(np.zeros((1, 0)), np.zeros((0, 2), np.int64), 1)
    points, frame = np.zeros((REFERENCE + TEST, COMPONENTS), Single), np.zeros((0, COMPONENTS), Single)
    return Joint(points, np.zeros(2), frame, np.zeros((2, 0), Single), np.zeros(0), nothing)


def idle(joint: Joint) -> Joint:
    """Without its reference."""
    return new_joint()._replace(points=joint.points, unrest=joint.unrest)


def fit(joint: Joint, rows: int, count: int, tuned: Tuned) -> Joint:
    """Watch the first `count` components. The reference is the older part of the ring, which has had `rows` rows."""
    points = joint.points
    window = np.roll(points[:, :count], -(rows % len(points)), axis=0)
    ordered = np.sort(window[:REFERENCE], axis=0)
    anchors = np.array(
        [
            ordered[REFERENCE // 2 - 1 : REFERENCE // 2 + 1].mean(axis=0),
            1 / np.maximum(ordered.std(axis=0), Single(0.1)),
        ]
    )
    z = (window - anchors[0]) * anchors[1]
    z /= np.sqrt(1 + z * z)
    # Each component squashed into (-1, 1), then each one's centred magnitude, then the constant 1.
    coordinates = np.hstack([z, np.abs(z) - Single(MIDDLE), np.ones_like(z[:, :1])])
    reference = coordinates[:REFERENCE]
    terms = _terms(reference, count)
    state = divergences(reference[:, :-1], terms, TEST)
    refill(state, np.ascontiguousarray(coordinates[REFERENCE:]))
    noise = np.abs(state.reference[terms].prod(axis=1)).mean(axis=1) - state.within_reference
    # A component made of rare events has little noise and a long tail: give it half a normal one's noise.
    noise = np.maximum(noise, np.where(terms[:, 0] < count, 0.15, 0.03))
    multiples = np.where(terms[:, 1] == ALONE, tuned.joint_marginal, tuned.joint_edge)
    time = _correlation_time(np.ascontiguousarray((reference - reference.mean(axis=0)).T))
    limits = noise * multiples * time * (1 / REFERENCE + 1 / TEST)
    return Joint(points, joint.unrest, np.eye(count, COMPONENTS, dtype=Single), anchors, limits, state)


def rotate(joint: Joint, rotation: Singles) -> None:
    """Follow the basis to its new coordinates, so that the reference stays in force."""
    joint.points[:] = joint.points @ rotation.T
    frame = joint.frame @ rotation.T
    joint.frame[:] = frame / np.maximum(np.sqrt((frame * frame).sum(axis=1, keepdims=True)), Single(0.1))


def _terms(reference: Singles, count: int) -> Integers:
    """Each component alone, then the edges between components, then the same edges between their magnitudes."""
    tree = spanning_tree(dependence(reference[:, count:-1].astype(np.float64), 16, 1))
    # The tree holds the dependences that may end. One that begins most likely joins the leading components.
    edges = sorted({*((c, c + 1) for c in range(count - 1)), *((min(edge), max(edge)) for edge in tree.tolist())})
    return np.array([*((c, ALONE) for c in range(count)), *edges, *((a + count, b + count) for a, b in edges)])


@finite_kernel
def _correlation_time(series: Singles) -> float:
    """How many rows are worth one independent row, for the slowest of these centred series."""
    greatest, count = 0.0, series.shape[1]
    for index in range(len(series)):
        values, total = series[index], 0.0
        energy = max(float(dot(values, values)), 1e-6)
        for lag in range(1, count // 2):
            correlation = float(dot(values[lag:], values)) / energy
            if correlation <= 2 / np.sqrt(count):
                break
            total += correlation
        greatest = max(greatest, total)
    return 1 + 2 * greatest


@finite_kernel
def measure(joint: Joint, coordinates: Singles, point: Singles, learning: bool) -> tuple[float, float]:
    """Slide the test window on by one row. `point` is scratch space.

    Returns by how much the greatest edge exceeds the greatest component, each against its limit, and the least that
    this must be for an alarm.
    """
    _, unrest, frame, anchors, limits, state = joint
    count, greatest = len(frame), 0.0
    if count == 0:
        return 0.0, 0.0
    for c in range(count):
        z = (dot(frame[c], coordinates) - anchors[0, c]) * anchors[1, c]
        point[c] = z / np.sqrt(Single(1) + z * z)
        point[count + c] = abs(point[c]) - Single(MIDDLE)
    point[2 * count] = 1
    push(state, point[: 2 * count + 1])
    marginal = 0.0
    for term in range(len(limits)):
        ratio = state.values[term] / limits[term]
        marginal, greatest = (max(marginal, ratio), greatest) if term < count else (marginal, max(greatest, ratio))
    # An edge also answers to its components' own changes, which other evidence hears sooner.
    score = max(greatest - marginal, 0.0)
    if learning:
        unrest[1] = min(unrest[1] + 1, UNREST_ROWS)
        # The rise to an alarm is no part of it.
        unrest[0] += (min(score, 2 * unrest[0] + 0.1) - unrest[0]) / unrest[1]
    return score * (unrest[1] > REFERENCE), max(3 * marginal, 5.5 * unrest[0])
