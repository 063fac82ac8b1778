"""Self-contained HTML pages, from the templates beside this file. All text is escaped, and no page has a script."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


@dataclass(frozen=True)
class Scale:
    """From values to places along one axis of a drawing. Values beyond its ends are drawn at them."""

    low: float
    high: float
    first: float
    last: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0
        return round(self.first + min(max(share, 0), 1) * (self.last - self.first), 1)


def polyline(points: Iterable[tuple[float, float]]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in points)


def render(template: str, **content: Any) -> bytes:
    loader = PackageLoader("stockgym.lab", "pages")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return pages.get_template(template).render(content).encode(errors="replace")
