"""Keeps apart the OTLP series that have the same name and come from different resources or scopes.

A resource's attributes stay out of a column's name while they can, since many of them change with every restart.
"""

from collections import defaultdict
from collections.abc import Iterable

from shiftlight._ingest.items import Labels, Series
from shiftlight._ingest.series import listed


def qualifiers(fresh: Iterable[Series], present: Iterable[tuple[Series, str]]) -> list[str]:
    """For each new series, the attributes to add to its name: none if no rival has a sample in the same row.

    `present` are the row's other series, each with its qualifier.
    """
    fresh = list(fresh)
    sources: defaultdict[str, dict[Labels, str | None]] = defaultdict(dict)
    for series, qualifier in [*((series, None) for series in fresh), *present]:
        if series.source and not series.member:
            sources[base_name(series)][series.source] = qualifier
    shared: dict[str, set[tuple[str, str]]] = {}
    chosen = []
    for series in fresh:
        rivals = sources.get(name := base_name(series), {})
        if len(rivals) < 2 or series.source not in rivals:
            chosen.append(rivals.get(series.source) or "")
        elif (settled := rivals[series.source]) is not None:  # a new bucket of a histogram that has its name
            chosen.append(settled)
        else:
            if name not in shared:
                shared[name] = set.intersection(*map(set, rivals))
            chosen.append(listed(pair for pair in series.source if pair not in shared[name] and pair[1]))
    return chosen


def base_name(series: Series) -> str:
    return series.histogram or series.column


def qualified(series: Series, qualifier: str) -> Series:
    if not qualifier:
        return series
    base = base_name(series)
    name = f"{base[:-1]},{qualifier}}}" if base.endswith("}") else f"{base}{{{qualifier}}}"
    return series._replace(
        column=series.column and name + series.column.removeprefix(base), histogram=series.histogram and name
    )
