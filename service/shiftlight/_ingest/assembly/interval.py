"""A stream's interval, inferred from its first samples."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from statistics import median_low

#: Samples of one column before the interval is inferred.
ENOUGH = 8
#: How long to wait, in samples of the fastest column, for slower ones to show their pace.
_PATIENCE = 200
_SECOND = 10**9


def infer_interval(columns_at: Mapping[int, Iterable[str]], at_once: bool) -> int | None:
    """The typical column's typical step in nanoseconds, or None if it is too early to say.

    Steps are taken within a column, since the columns of one row may each have their own timestamp.
    """
    moments = sorted(columns_at)
    times: defaultdict[str, list[int]] = defaultdict(list)
    for time in moments:
        for column in columns_at[time]:
            times[column].append(time)
    counts = [len(seen) for seen in times.values()]
    if not at_once and max(counts) < (ENOUGH if median_low(counts) >= 4 else _PATIENCE):
        return None
    least = min(4, max(counts))
    paces = [_step(seen) for seen in times.values() if len(seen) >= least] if least > 1 else [_step(moments)]
    return median_low(paces)


def _step(times: list[int]) -> int:
    return median_low([later - earlier for earlier, later in pairwise(times)] or [_SECOND])
