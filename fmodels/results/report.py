"""One self-contained HTML page."""

import base64
import io
from dataclasses import dataclass

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

_MOST_ROWS = 300


@dataclass(frozen=True)
class Section:
    """A heading with any of a paragraph, a figure, a table and preformatted text."""

    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    code: str = ""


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
        sections=sections,
        most_rows=_MOST_ROWS,
    )


def _png(figure: Figure) -> str:
    from matplotlib import pyplot

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    pyplot.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
