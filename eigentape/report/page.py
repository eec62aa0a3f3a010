"""A page of tables, notes and charts. Runs, sweeps and studies share its look."""

import functools
import importlib.util
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import jinja2

from eigentape import __version__
from eigentape.report.charts import Chart
from eigentape.report.formats import TextTable


@dataclass
class Notes:
    lines: list[str]
    tone: str = "plain"  # or "verdict", or "warning"


Block = TextTable | Chart | Notes
_Block = TypeVar("_Block", bound=Block)


@dataclass
class Page:
    title: str
    subtitle: str
    sections: dict[str, list[Block]] = field(default_factory=dict)

    def add(self, heading: str, *blocks: Block) -> None:
        """The first section, with no heading, is the first screen."""
        if blocks:
            self.sections.setdefault(heading, []).extend(blocks)

    def blocks(self, kind: type[_Block]) -> list[_Block]:
        return [b for blocks in self.sections.values() for b in blocks if isinstance(b, kind)]

    def render(self) -> str:
        charts = json.dumps([chart.spec for chart in self.blocks(Chart)], separators=(",", ":"))
        return _template().render(
            page=self, charts=charts.replace("<", "\\u003c"), plotly=_plotly(), version=__version__
        )


@functools.cache
def _template() -> jinja2.Template:
    files = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=files, autoescape=True, trim_blocks=True)
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")


def _plotly() -> str:
    """Only its JavaScript is used; importing the package would take longer than the whole page."""
    spec = importlib.util.find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
