"""The settings of one detector."""

from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal, Self, get_args

from shiftlight._errors import SettingsError
from shiftlight._options import option

if TYPE_CHECKING:
    from shiftlight._state.codec import State

Method = Literal["auto", "paper"]
Sensitivity = Literal["low", "normal", "high"]


@dataclass(frozen=True, slots=True)
class Parameters:
    window: int = option(200, "rows in a window; warm-up takes two")
    method: Method = option("auto", "auto, or paper for LIGHT as published")
    sensitivity: Sensitivity = option("normal", "higher finds smaller changes and raises more false alarms")
    counters: tuple[str, ...] = option((), "columns to read as counters (a name or a glob)")
    gauges: tuple[str, ...] = option((), "columns never to read as counters (a name or a glob)")
    ignore: tuple[str, ...] = option((), "columns not to watch (a name or a glob)")
    timezone: str = option("UTC", "the zone of the daily cycle, and of times that name none, such as Europe/Paris")
    sampled_columns: int = option(200, "paper: columns that the PCA samples (c)")
    variance_share: float = option(0.9, "paper: share of the variance that the components keep")
    sketches: int = option(50, "paper: sketches in each mean (s1)")
    sketch_groups: int = option(3, "paper: means in the median (s2)")
    subsample: float = option(1.0, "paper: share of each window's rows that are compared (epsilon)")
    threshold: float = option(1.0, "paper: the Page-Hinkley threshold, in windows (xi / m)")

    def __post_init__(self) -> None:
        for name, least in (("window", 8), ("sampled_columns", 1), ("sketches", 1), ("sketch_groups", 1)):
            value = getattr(self, name)
            self._keep(name, isinstance(value, Integral) and int(value) >= least, f"a whole number from {least}", int)
        for name, most in (("variance_share", 1), ("subsample", 1), ("threshold", 1000)):
            value = getattr(self, name)
            self._keep(name, isinstance(value, Real) and 0 < float(value) <= most, f"above 0, up to {most}", float)
        for name, choices in (("method", get_args(Method)), ("sensitivity", get_args(Sensitivity))):
            self._keep(name, getattr(self, name) in choices, "one of " + ", ".join(choices), str)
        for name in ("counters", "gauges", "ignore"):
            value = getattr(self, name)
            names = isinstance(value, list | tuple | set) and all(isinstance(item, str) for item in value)
            self._keep(name, names, "a list of column names", tuple)

    def _keep(self, name: str, valid: bool, expected: str, plain: type) -> None:
        if not valid:
            raise SettingsError(f"{name} is {getattr(self, name)!r}; expected {expected}")
        object.__setattr__(self, name, plain(getattr(self, name)))

    @property
    def warm_up(self) -> int:
        """The rows that a new stream needs before it is watched."""
        return 2 * self.window

    def continues(self, earlier: "Parameters") -> bool:
        """Whether a detector that learned under `earlier` can carry on under these settings."""
        return (self.window, self.method, self.subsample) == (earlier.window, earlier.method, earlier.subsample)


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
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
