"""Self-contained HTML pages, from templates that extend `base.html`. All text is escaped, and nothing is fetched."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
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


def render(template: str, *, package: str = __name__, scripts: Sequence[str] = (), **content: Any) -> bytes:
    """Fill in a template, and return the page in UTF-8.

    Args:
        template: The file's name.
        package: The package whose folder holds it.
        scripts: The names of JavaScript files in that folder. They become one script, and the page may run no other.
        content: The template's variables.
    """
    loader = ChoiceLoader([PackageLoader(package, ""), PackageLoader(__name__, "")])
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = "\n".join(loader.get_source(pages, name)[0] for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return pages.get_template(template).render(content, script=script, digest=digest).encode(errors="replace")
