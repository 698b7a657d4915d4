"""One row's samples become its values: what each series did, and from that each column, pool and histogram."""

import math

import numpy as np

from shiftlight._ingest.compiled import Integers, Table, kernel

UNTYPED, GAUGE, COUNTER, DELTA = range(4)
WHOLE, COUNT, SUM, BUCKET = range(4)

#: What a series carries from row to row. It is stored under these names.
MEMORY = [
    ("row", "<i8"),  # the latest row with a sample, counted from 1
    ("time", "<i8"),  # of the latest sample, as are the next two
    ("start", "<i8"),
    ("value", "<f8"),
    ("gap", "<f8"),  # seconds between the last two samples
    ("offset", "<f8"),  # what a counter had reached before its restarts
    ("rate", "<f8"),  # per second, in the latest row that gave one
    ("told", "<i8"),  # the time up to which a delta's rate has been given
    ("pace", "<f8"),  # seconds that a delta covers
    ("restarted", "?"),  # whether the latest sample had a new start
]
SLOT = np.dtype(
    [
        *MEMORY,
        # In the row at hand: the amount, the seconds that it took (0: not known), and when a delta began.
        ("increase", "f8"),
        ("span", "f8"),
        ("began", "i8"),
        ("fell", "?"),
        ("repeated", "?"),
        # What the series is. `lower` is NaN for a bucket that counts all that is below it, and `column` may be -1.
        ("active", "?"),
        ("kind", "i1"),
        ("part", "i1"),
        ("column", "i4"),
        ("lower", "f8"),
        ("upper", "f8"),
    ],
    align=True,
)
#: A pool or a histogram is the span from `first` to `stop` of a list of slots. Its other integers are columns, or -1.
_GROUP = [("first", "i8"), ("stop", "i8")]
POOL_MEMORY = [("row", "i8"), ("rate", "f8"), ("rises", "f8"), ("falls", "f8"), ("counts", "?")]
POOL = np.dtype(
    [*_GROUP, ("total", "i8"), ("mean", "i8"), ("greatest", "i8"), ("kind", "i8"), *POOL_MEMORY], align=True
)
HISTOGRAM = np.dtype([*_GROUP, ("mean", "i8"), ("median", "i8"), ("tail", "i8")])
#: In `writers`, which otherwise holds the slot that gives each column its value.
ABSENT, DERIVED = -1, -2

#: A start time that is worked out from an uptime wavers by up to this many nanoseconds.
_START_JITTER = 2 * 10**9
#: A delta counter that has been idle for a week, in seconds, is gone.
LONGEST_IDLE = 7 * 86_400.0
#: A pool of no declared type is a counter once this many rows rose and none fell. The counts fade at this pace.
_RISES, _FADE = 8, 0.99


@kernel
def _seconds(later: int, earlier: int) -> float:
    return (float(later) - float(earlier)) / 1e9


@kernel
def fingerprint(records: Table) -> int:
    """The same for the same samples, in any order."""
    total = 0
    for record in records:
        word = (np.float64(record["value"]).view(np.int64) ^ record["time"]) * 0x2545F4914F6CDD1D
        total += word ^ (word >> 32)
    return total


@kernel
def tally(records: Table, slots: Table, row: int, writers: Integers) -> tuple[int, int, int]:
    """Take a row's samples, which are in time order.

    Gives the duplicates, the samples that a later one replaced, and the series that had such. Gives -1 for each, and
    does nothing, if some series is not active.
    """
    for record in records:
        if not slots[record["series"]]["active"]:
            return -1, -1, -1
    duplicates = replaced = repeated = 0
    for column in range(len(writers)):
        writers[column] = ABSENT
    for record in records:
        slot = slots[record["series"]]
        is_delta = slot["kind"] == DELTA
        if slot["row"] != row:
            slot["increase"], slot["span"], slot["fell"], slot["repeated"] = 0.0, 0.0, False, False
            slot["began"] = record["start"]
        elif record["time"] == slot["time"] and (not is_delta or record["start"] == slot["start"]):
            duplicates += 1
            continue
        elif not is_delta:
            replaced += 1
            repeated += not slot["repeated"]
            slot["repeated"] = True
        slot["gap"] = _seconds(record["time"], slot["time"]) if slot["row"] else 0.0
        if is_delta:
            slot["increase"] += record["value"]
            slot["span"] += max(_seconds(record["time"], record["start"]) if record["start"] else slot["gap"], 1e-9)
            slot["began"] = min(slot["began"], record["start"])
        elif slot["gap"] > 0 and math.isfinite(record["value"] + slot["value"]):
            _count(slot, record)
        slot["row"], slot["time"], slot["start"], slot["value"] = row, record["time"], record["start"], record["value"]
        if slot["column"] >= 0:
            writers[slot["column"]] = record["series"]
    return duplicates, replaced, repeated


@kernel
def _count(slot: Table, record: Table) -> None:
    """Add what a running total gained since its last sample."""
    increase, start = record["value"] - slot["value"], record["start"]
    new_start = 0 < slot["start"] < start and (start >= slot["time"] or start - slot["start"] > _START_JITTER)
    # Some producers move the start with every point, though the total runs on.
    if new_start and start < record["time"] and (increase < 0 or not slot["restarted"]) and slot["kind"] == COUNTER:
        slot["offset"] += slot["value"]
        increase = record["value"]
    elif increase < 0:
        slot["fell"] = True
        increase = increase if slot["part"] == SUM else record["value"]
    slot["restarted"] = new_start
    slot["increase"] += increase
    slot["span"] += slot["gap"]


@kernel
def fill(deltas: Integers, slots: Table, row: int, time: int, step: float, writers: Integers, values: Table) -> None:
    """Give each delta its rate, and each column of one series its value. `step` is in seconds."""
    for index in deltas:
        column = slots[index]["column"]
        if _rate_delta(slots[index], row, time, step) and column >= 0 and writers[column] == ABSENT:
            writers[column] = index
    for column in range(len(writers)):
        if writers[column] >= 0:
            slot = slots[writers[column]]
            values[column] = slot["rate"] if slot["kind"] == DELTA else slot["value"] + slot["offset"]


@kernel
def _rate_delta(slot: Table, row: int, time: int, step: float) -> bool:
    """A rate is over the row, or over the deltas' own span if that is about as long, or longer. Says if it is idle."""
    if slot["row"] == row:
        span = min(slot["span"], _seconds(slot["time"], slot["began"]))
        if not slot["began"] and span < 1.5 * step:
            span = step
        if slot["pace"] and slot["rate"] == 0 and slot["told"] > slot["began"]:  # told as idle, for part of the span
            span = min(span, slot["pace"])
        slot["pace"] = span if span > 0.9 * step else step
        slot["rate"], slot["told"] = slot["increase"] / slot["pace"], time
        return False
    # A producer that is slower than the rows gets half a row's grace.
    due = slot["pace"] + step / 2 if slot["pace"] > 1.5 * step and slot["rate"] else slot["pace"] - step / 2
    if (slot["pace"] > 1.5 * step and _seconds(time, slot["told"]) < due) or _seconds(
        time, slot["time"]
    ) > LONGEST_IDLE:
        return False
    slot["rate"], slot["told"] = 0.0, time
    return True


@kernel
def fill_pools(
    pools: Table, members: Integers, slots: Table, row: int, time: int, step: float, writers: Integers, values: Table
) -> bool:
    """Says whether some pool of no declared type has turned out to be of another type than it seemed."""
    changed = False
    for pool in pools:
        own = members[pool["first"] : pool["stop"]]
        present = rose = fell = 0
        total, greatest = 0.0, -math.inf
        for index in own:
            slot = slots[index]
            if pool["kind"] == DELTA:
                present += slot["told"] == time
                total += slot["rate"] if slot["told"] == time else 0.0
            elif slot["row"] == row and not math.isnan(slot["value"]):
                present += 1
                total, greatest = total + slot["value"], max(greatest, slot["value"])
                fell += slot["fell"]
                rose += slot["increase"] > 0 and not slot["fell"]
        if not present:
            continue
        if pool["kind"] == UNTYPED:
            changed |= _classify(pool, rose, fell)
        if pool["kind"] != GAUGE and pool["kind"] != DELTA:
            pool["rate"] = _pooled_rate(pool, own, slots, row, step)
        if pool["kind"] == GAUGE or (pool["kind"] == UNTYPED and not pool["counts"]):
            _put(pool["mean"], total / present, writers, values)
            _put(pool["greatest"], greatest, writers, values)
        else:
            _put(pool["total"], total if pool["kind"] == DELTA else pool["rate"], writers, values)
        pool["row"] = row
    return changed


@kernel
def _classify(pool: Table, rose: int, fell: int) -> bool:
    if rose + fell:
        falling = 4 * fell > rose + fell  # one member that keeps restarting makes no gauge of a counter
        pool["rises"], pool["falls"] = _FADE * pool["rises"] + (not falling), _FADE * pool["falls"] + falling
    before = pool["counts"]
    if before:
        pool["counts"] = pool["falls"] < max(3.5, pool["rises"] / 3)
    else:
        pool["counts"] = pool["rises"] > _RISES - 0.5 + 30 * pool["falls"]
    return bool(pool["counts"] != before)


@kernel
def _pooled_rate(pool: Table, own: Integers, slots: Table, row: int, step: float) -> float:
    """The sum of the members' rates.

    Of a member that came, went or restarted, only a part of the work is known, so the sum is only known to lie between
    two bounds. The value between them that is nearest to the last row's is taken: a rollout is then no change.
    """
    known = unknown = 0.0
    measured = False
    for index in own:
        slot = slots[index]
        if slot["row"] == row and slot["span"] > 0:
            unknown += slot["rate"] if slot["fell"] or slot["restarted"] else 0.0
            slot["rate"], measured = slot["increase"] / slot["span"], True
            known += slot["rate"]
        elif slot["row"] == row and math.isfinite(slot["value"]):
            unknown += abs(slot["value"]) / step
        elif slot["row"] >= pool["row"]:
            unknown += slot["rate"]
    if math.isnan(pool["rate"]):
        return known if measured and not unknown else math.nan
    return float(min(max(pool["rate"], known), known + unknown))


@kernel
def fill_histograms(
    histograms: Table, parts: Integers, slots: Table, row: int, writers: Integers, values: Table
) -> None:
    """The mean, the median and the 99th percentile of the row's observations. Buckets come in order of their bounds."""
    for histogram in histograms:
        own = parts[histogram["first"] : histogram["stop"]]
        count = total = known = fresh = 0.0
        counts = sums = 0
        present = reset = False
        for index in own:
            slot = slots[index]
            if slot["row"] != row:
                continue
            present, measured = True, slot["span"] > 0
            reset |= slot["fell"] and slot["part"] != SUM
            if slot["part"] == COUNT and measured:
                count, counts = count + slot["increase"], counts + 1
            elif slot["part"] == SUM and measured:
                total, sums = total + slot["increase"], sums + 1
            elif slot["part"] == BUCKET and (slot["upper"] == math.inf or not math.isnan(slot["lower"])):
                known += slot["increase"]
                fresh += 0.0 if measured or math.isnan(slot["lower"]) else slot["value"]
        if not present:
            continue
        # A bucket that is first seen was empty before, if the count says so; else it is of a new member or a new scale.
        with_fresh = counts > 0 and abs(known - count) > 0.5
        observed = known + fresh * with_fresh
        whole = observed > 0 and not reset and (counts == 0 or abs(observed - count) <= 0.5 + 0.01 * count)
        has_mean = count > 0 and sums == counts and not reset
        _put(histogram["mean"], total / count if has_mean else math.nan, writers, values)
        for column, share in ((histogram["median"], 0.5), (histogram["tail"], 0.99)):
            _put(
                column, _quantile(own, slots, row, share * observed, with_fresh) if whole else math.nan, writers, values
            )


@kernel
def _quantile(own: Integers, slots: Table, row: int, rank: float, with_fresh: bool) -> float:
    """Linear within the bucket, as Prometheus's histogram_quantile is."""
    below = here = 0.0
    previous = -math.inf
    for at in range(len(own)):
        slot = slots[own[at]]
        if slot["part"] != BUCKET:
            continue
        if slot["row"] == row:
            here += slot["increase"] if slot["span"] > 0 else slot["value"] if with_fresh else 0.0
        if at + 1 < len(own) and slots[own[at + 1]]["upper"] == slot["upper"]:
            continue  # the same bucket of the pool's next member
        nested = math.isnan(slot["lower"])
        reached, lower, upper = here if nested else below + here, previous if nested else slot["lower"], slot["upper"]
        if reached >= rank:
            if upper == math.inf:
                return float(lower) if lower > -math.inf else math.nan
            lower = min(0.0, upper) if lower == -math.inf else lower
            return float(lower + (upper - lower) * (rank - below) / (reached - below))
        if reached > below or not below:  # a bucket that is no longer sent bounds nothing
            below = reached
        if here or not below:
            previous = upper
        here = 0.0
    return math.nan


@kernel
def _put(column: int, value: float, writers: Integers, values: Table) -> None:
    if column >= 0:
        writers[column], values[column] = DERIVED, value
