"""A sheet of an Excel or OpenDocument workbook."""

import html
import io
import re
import zipfile
from datetime import date
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from fmodels.data._columns import listed
from fmodels.data._reading.frames import cell_text
from fmodels.data._reading.grid import Grid, require_cells, starts_numeric
from fmodels.data._reading.options import Options, chosen
from fmodels.errors import InputError, warn

# A formula whose result is empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*>\s*<f[^>]*?(?:/>|>([^<]*)</f>)\s*'
    rb"(?:<v ?/>|<v></v>)?\s*</c>"
)


def workbook_grid(raw: bytes, options: Options) -> Grid:
    is_ods = b"opendocument" in raw[:200]
    try:
        formulas = _uncomputed_formulas(raw) if raw.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        found = (book.get_sheet_by_name(x, load_merged_cells=not is_ods) for x in book.sheet_names)
        sheets = {sheet.name: _rows(sheet) for sheet in found if sheet.height}
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        raise InputError(f"The file is damaged, locked or not a workbook: {error}.") from None
    # Notes have no row with two numbers or dates in it.
    heads = {name: np.array(rows[:500], str) for name, rows in sheets.items()}
    numeric = [name for name, head in heads.items() if starts_numeric(head).sum(1).max() > 1]
    if not sheets:
        raise InputError("The workbook is empty.")
    is_open = options.sheet is None and not options.for_covariates
    name = chosen(numeric if numeric and is_open else list(sheets), options, "sheet")
    texts = [[cell_text(_elapsed(cell), options) for cell in row] for row in sheets[name]]
    for letters, number, formula in formulas.get(name, ()):
        row, column = int(number) - 1, _column_number(letters) - 1
        texts += [[] for _ in range(row + 1 - len(texts))]
        texts[row] += [""] * (column + 1 - len(texts[row]))
        texts[row][column] = "=" + html.unescape(formula.decode(errors="replace"))
    if places := [(letters + number).decode() for letters, number, _ in formulas.get(name, ())]:
        warn(f"The cells {listed(places)} hold formulas with no stored value.")
    return Grid.of(texts)


def _rows(sheet: Any) -> list[list[Any]]:
    """A cell that is merged downwards, as an id often is, counts for each of its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if left == right < len(rows[0]) else ():
            row[left] = rows[top][left]
    return rows


def _elapsed(cell: Any) -> Any:
    """A time of day past 24 hours comes as a date in 1900."""
    is_early = isinstance(cell, date) and cell.year == 1900 and cell.month < 3
    return pd.Timestamp(cell) - pd.Timestamp("1899-12-31") if is_early else cell


def _uncomputed_formulas(raw: bytes) -> dict[str, list[tuple[bytes, ...]]]:
    """By sheet: those that no spreadsheet has opened, which would read as gaps."""
    archive, found = zipfile.ZipFile(io.BytesIO(raw)), {}
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.get("Target", "").removeprefix("/xl/") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        if (path := f"xl/{paths.get(link)}") in archive.namelist():
            text = archive.read(path)
            # A sheet too large to hold is refused on the way.
            for letters, number in re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*[^/]>', text[-999:])[-1:]:
                require_cells(_column_number(letters) * int(number))
            found[sheet.get("name", "")] = _UNCOMPUTED.findall(text) if b"<f" in text else []
    return found


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
