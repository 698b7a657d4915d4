"""The settings of one detector."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, tzinfo
from fnmatch import fnmatchcase
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal, Self, get_args
from zoneinfo import ZoneInfo

from shiftlight._durations import seconds_of
from shiftlight._errors import SettingsError
from shiftlight._options import option

if TYPE_CHECKING:
    from shiftlight._state.codec import State

Method = Literal["auto", "paper"]
Sensitivity = Literal["low", "normal", "high"]
#: The rows that `auto` takes to warm up, where no window is given.
WARM_UP = 48


@dataclass(frozen=True, slots=True)
class Parameters:
    window: int | None = option(
        None, "rows in a window: warm-up takes two, and a change settles after 1.5 (paper: 200)"
    )
    method: Method = option("auto", "auto, or paper for LIGHT as published")
    sensitivity: Sensitivity = option("normal", "higher finds smaller changes and raises more false alarms")
    counters: tuple[str, ...] = option((), "columns to read as counters (a name or a glob)")
    gauges: tuple[str, ...] = option((), "columns never to read as counters (a name or a glob)")
    ignore: tuple[str, ...] = option((), "columns not to watch (a name or a glob)")
    timezone: str = option("UTC", "the zone of the daily cycle, and of times that name none, such as Europe/Paris")
    settle_after: str | None = option(None, "how long a change lasts before it is the new normal (6h, or 1.5 windows)")
    only_up: tuple[str, ...] = option((), "columns whose falls do not matter (a name or a glob)")
    only_down: tuple[str, ...] = option((), "columns whose rises do not matter (a name or a glob)")
    min_change: tuple[str, ...] = option((), "the least move that matters, as cpu=25% or queue=100 (a name or a glob)")
    sampled_columns: int = option(200, "paper: columns that the PCA samples (c)")
    variance_share: float = option(0.9, "paper: share of the variance that the components keep")
    sketches: int = option(50, "paper: sketches in each mean (s1)")
    sketch_groups: int = option(3, "paper: means in the median (s2)")
    subsample: float = option(1.0, "paper: share of each window's rows that are compared (epsilon)")
    threshold: float = option(1.0, "paper: the Page-Hinkley threshold, in windows (xi / m)")

    def __post_init__(self) -> None:
        for name, least in (("window", 8), ("sampled_columns", 1), ("sketches", 1), ("sketch_groups", 1)):
            value = getattr(self, name)
            if name == "window" and value is None:
                continue
            self._keep(name, isinstance(value, Integral) and int(value) >= least, f"a whole number from {least}", int)
        for name, most in (("variance_share", 1), ("subsample", 1), ("threshold", 1000)):
            value = getattr(self, name)
            self._keep(name, isinstance(value, Real) and 0 < float(value) <= most, f"above 0, up to {most}", float)
        for name, choices in (("method", get_args(Method)), ("sensitivity", get_args(Sensitivity))):
            self._keep(name, getattr(self, name) in choices, "one of " + ", ".join(choices), str)
        if isinstance(self.min_change, Mapping):
            object.__setattr__(self, "min_change", [f"{glob}={size}" for glob, size in self.min_change.items()])
        for name in ("counters", "gauges", "ignore", "only_up", "only_down", "min_change"):
            value = getattr(self, name)
            names = isinstance(value, list | tuple | set) and all(isinstance(item, str) for item in value)
            self._keep(name, names, "a list of column names", tuple)
        self._keep("timezone", _is_zone(self.timezone), "a zone such as UTC or Europe/Paris", str)
        if self.settle_after is not None:
            seconds_of(self.settle_after, "settle_after")
        self.least_moves()

    def _keep(self, name: str, valid: bool, expected: str, plain: type) -> None:
        if not valid:
            raise SettingsError(f"{name} is {getattr(self, name)!r}; expected {expected}")
        object.__setattr__(self, name, plain(getattr(self, name)))

    @property
    def zone(self) -> tzinfo:
        return _zone_named(self.timezone)

    @property
    def paper_window(self) -> int:
        return self.window or 200

    @property
    def warm_up(self) -> int:
        """The rows that a new stream needs before it is watched."""
        return WARM_UP if self.window is None and self.method == "auto" else 2 * self.paper_window

    def least_moves(self) -> list[tuple[str, float, bool]]:
        """`min_change` as globs, sizes, and whether a size is a share of the expected value."""
        moves = []
        for rule in self.min_change:
            glob, _, size = (part.strip() for part in rule.rpartition("="))
            try:
                number = float(size.removesuffix("%"))
            except ValueError:
                number = math.nan
            if not (glob and 0 <= number < math.inf):
                raise SettingsError(f"min_change has {rule!r}; expected a column and a size, as cpu=25% or queue=100")
            moves.append((glob, number / 100, True) if size.endswith("%") else (glob, number, False))
        return moves

    def continues(self, earlier: "Parameters") -> bool:
        """Whether a detector that learned under `earlier` can carry on under these settings."""
        same_windows = (self.paper_window, self.subsample) == (earlier.paper_window, earlier.subsample)
        return self.method == earlier.method and (self.method == "auto" or same_windows)


def _zone_named(name: str) -> tzinfo:
    """UTC must work on a machine with no database of zones."""
    return UTC if name == "UTC" else ZoneInfo(name)


def _is_zone(name: object) -> bool:
    try:
        return isinstance(name, str) and bool(_zone_named(name))
    except (LookupError, ValueError, OSError):
        return False


@dataclass(frozen=True, slots=True)
class Tuning:
    """The parameters of every stream: those of the first glob that matches its name, else the default."""

    default: Parameters = Parameters()
    overrides: tuple[tuple[str, Parameters], ...] = ()

    def of(self, stream: str) -> Parameters:
        return next((own for pattern, own in self.overrides if matches(stream, (pattern,))), self.default)

    def state(self) -> "State":
        return {
            "default": asdict(self.default),
            "overrides": [[pattern, asdict(own)] for pattern, own in self.overrides],
        }

    @classmethod
    def restore(cls, state: "State") -> Self:
        overrides = tuple((pattern, Parameters(**own)) for pattern, own in state["overrides"])
        return cls(Parameters(**state["default"]), overrides)


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    """A name matches itself even where it holds characters that are special in a glob."""
    return bool(patterns) and any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
