"""A page of sections, each with text, a table and plots. The template escapes every string."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined


class Cell(NamedTuple):
    """``detail`` goes below the text in small print. ``tone`` is ``good``, ``bad`` or empty."""

    text: str
    detail: str = ""
    tone: str = ""


@dataclass(frozen=True)
class Section:
    """``plots`` are (caption, data URI). The first of ``table``'s rows is its head."""

    title: str
    text: str = ""
    table: Sequence[Sequence[Cell]] = ()
    plots: Sequence[tuple[str, str]] = ()
    listing: str = ""


def render(
    title: str,
    subtitle: str,
    verdicts: Sequence[str],
    sections: Sequence[Section],
    warnings: Sequence[str],
) -> str:
    """The page's HTML. Its ``warnings`` stand under the verdicts, which they qualify."""
    templates = Environment(
        loader=PackageLoader("sbts_torch.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    return templates.get_template("page.html").render(
        title=title, subtitle=subtitle, verdicts=verdicts, sections=sections, warnings=warnings
    )
