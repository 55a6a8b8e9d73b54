"""One self-contained HTML page."""

import base64
import io
from dataclasses import dataclass, replace
from enum import Enum

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

_MOST_ROWS = 300


class Topic(Enum):
    """The headings of a report, in their order. Sections of no topic come first."""

    NONE = ""
    GROUPS = "Are there groups?"
    COUNT = "How many?"
    WHO = "Who is in them?"
    WHERE = "Where do they differ?"
    FIT = "Does the model fit?"
    METHODS = "Methods"
    ENGINE = "The engine's details"

    def of(self, sections: list["Section"]) -> list["Section"]:
        return [replace(each, topic=self) for each in sections]


@dataclass(frozen=True)
class Section:
    """Any of a heading, a paragraph, a figure, a table and preformatted text."""

    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    code: str = ""
    topic: Topic = Topic.NONE


def listing(title: str, text: str, table: pd.DataFrame) -> Section:
    return Section(title, text, table=table) if len(table) else Section(title, "There are none.")


def render(
    title: str, lead: list[str], problems: list[str], converged: bool, sections: list[Section]
) -> str:
    environment = Environment(loader=PackageLoader("fmodels.results"), autoescape=True)
    environment.filters |= {"png": _png, "cell": _cell}
    return environment.get_template("report.html").render(
        title=title,
        lead=lead,
        problems=problems,
        converged=converged,
        topics={x.value: [each for each in sections if each.topic is x] for x in Topic},
        most_rows=_MOST_ROWS,
    )


def _png(figure: Figure) -> str:
    from matplotlib import pyplot

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    pyplot.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
