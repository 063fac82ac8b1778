"""Self-contained HTML pages, from templates that extend `base.html`. All text is escaped, and no page has a script."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


@dataclass(frozen=True)
class Scale:
    """A linear map from values to places along one axis of a drawing. Values beyond its ends are drawn at them."""

    low: float
    high: float
    first: float
    """The place of `low`."""
    last: float
    """The place of `high`."""

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0
        share = min(max(share, 0), 1)
        return round(self.first + share * (self.last - self.first), 1)


def polyline(points: Iterable[tuple[float, float]]) -> str:
    """The `points` attribute of an SVG polyline."""
    return " ".join(f"{x:g},{y:g}" for x, y in points)


def render(template: str, *, package: str = __name__, **content: Any) -> bytes:
    """Fill in a template, and return the page in UTF-8.

    Args:
        template: The file's name.
        package: The package whose folder holds it.
        content: The template's variables.
    """
    loader = ChoiceLoader([PackageLoader(package, ""), PackageLoader(__name__, "")])
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return pages.get_template(template).render(content).encode(errors="replace")
