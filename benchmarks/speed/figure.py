"""One measured figure and its target."""

from dataclasses import dataclass, field
from pkgutil import resolve_name


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    #: The measurements behind the value.
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None
    #: Plain numbers for the sizing guide.
    facts: dict[str, float] = field(default_factory=dict)

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self._with_unit(self.at_least)}"
        return "" if self.at_most is None else f"≤ {self._with_unit(self.at_most)}"

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    @property
    def measured(self) -> str:
        return self._with_unit(self.value)

    def _with_unit(self, value: float) -> str:
        return number(value) + {"times": "\N{MULTIPLICATION SIGN}", "%": "%"}.get(self.unit, f" {self.unit}")


def number(value: float) -> str:
    """Three significant digits, and never an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:.6f}".rstrip("0").rstrip(".")


def rate(seconds_a_row: float) -> str:
    return f"{number(1 / seconds_a_row)} rows/s"


def cost(seconds_a_row: float) -> str:
    return f"{number(seconds_a_row * 1e6)} µs"


def collect(measurement: str, quick: bool) -> list[Figure]:
    """Run a measurement, given as `module:function` within this package. Each figure is printed as it comes."""
    figures = []
    for figure in resolve_name(f"{__package__}.{measurement}")(quick):
        target = f" [{figure.target}: {'met' if figure.met else 'MISSED'}]" if figure.target else ""
        print(f"  {figure.what}: {figure.measured}{target}  {figure.detail}", flush=True)
        figures.append(figure)
    return figures
