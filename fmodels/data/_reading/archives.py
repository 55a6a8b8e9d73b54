"""The text formats of the time-series archives: ARFF, and sktime's .ts and .tsf."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._build import array_fields
from fmodels.data._reading.arrays import finished
from fmodels.data._reading.frames import frame_grid
from fmodels.data._reading.grid import Grid, require_cells
from fmodels.data._reading.options import Options, option
from fmodels.data.curves import Curves
from fmodels.errors import InputError, warn

Attributes = list[tuple[str, str]]
_START = re.compile(r"(?:[ \t]*(?:[#%][^\r\n]*)?[\r\n])*+[ \t]*@\w")
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?im)^\s*@(?:attribute\s+({_QUOTED}|\S+)[ \t]*(.*)|end\b)")
_TOKEN = re.compile(rf"{_QUOTED}|%.*|\{{.*|[^,\s%]+")
_JAVA_DATE = "yyyy=Y yy=y MMMM=B MMM=b MM=m M=m dd=d d=d HH=H H=H hh=I mm=M ss=S SSS=f a=p Z=z"
_STRPTIME = dict(each.replace("=", "=%").split("=") for each in _JAVA_DATE.split())


def open_archive(text: str, options: Options) -> Grid | Curves | None:
    """None if the text is of neither format."""
    if not (_START.match(text[:200_000]) and re.search("(?i)@data", text)):
        return None
    text = re.sub(r"(?m)^[ \t]*[#%].*", "", re.sub(r"\r\n?", "\n", text))
    header, body = [*re.split(r"(?im)^[ \t]*@data[ \t]*(?:%.*)?$", text, maxsplit=1), ""][:2]
    require_cells(text.count(","))
    lines = [line.strip() for line in body.split("\n") if line.strip()]
    attributes = [(_unquoted(name), kind.strip()) for name, kind in _ATTRIBUTE.findall(header)]
    is_series = re.search(r"(?im)^\s*@(problemname|frequency|equallength|univariate)", header)
    try:
        # Only a .tsf file has a colon after each attribute.
        fields = re.sub(_QUOTED, "", lines[0]).split(",")[0].count(":")
        if is_series or not attributes or fields == len(attributes) != len(_rows(lines[:1])[0]):
            return _series(header, lines, [name for name, _ in attributes], options)
        return _arff(attributes, lines, options)
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"The rows below @data do not fit the header: {error}") from None


def _unquoted(token: str) -> str:
    escaped, is_quoted = {"n": "\n", "t": "\t", "r": "\r"}, token[:1] in ("'", '"')
    return re.sub(r"\\(.)", lambda x: escaped.get(x[1], x[1]), token[1:-1]) if is_quoted else token


def _rows(lines: list[str]) -> list[list[str | None]]:
    """Without comments, and without the weight that may close a row."""
    if any(line.startswith("{") for line in lines):
        raise InputError("Sparse ARFF is not read. Save it with every value.")
    rows = ([x for x in _TOKEN.findall(line) if x[0] not in "%{"] for line in lines)
    return [[None if x == "?" else _unquoted(x) for x in row] for row in rows if row]


def _frame(attributes: Attributes, lines: list[str]) -> pd.DataFrame:
    rows = _rows(lines)
    for row in (row for row in rows if len(row) != len(attributes)):
        raise ValueError(f"the row from {row[0]!r} has {len(row)} of {len(attributes)} values")
    frame = pd.DataFrame(rows, columns=[name for name, _ in attributes], dtype=object)
    for name, kind in attributes:
        if stated := re.match(rf"(?i)date\s+({_QUOTED}|[^\s%]+)", kind):
            pieces = re.findall(rf"'[^']*'|{'|'.join(_STRPTIME)}|.", _unquoted(stated[1]))
            form = "".join(_STRPTIME.get(piece, piece.strip("'")) for piece in pieces)
            frame[name] = pd.to_datetime(frame[name], format=form)
    return frame.astype({name: "category" for name, kind in attributes if kind[:1] == "{"})


def _arff(attributes: Attributes, lines: list[str], options: Options) -> Grid | Curves:
    """A relational attribute has a row a time, or in the UEA archive a row a channel."""
    bags = [at for at, (_, kind) in enumerate(attributes) if kind.lower().startswith("relational")]
    if not bags:
        return frame_grid(_frame(attributes, lines), options, has_cases=True)
    start, end = bags[0] + 1, attributes.index(("", ""))
    inner, frame = attributes[start:end], _frame(attributes[:start] + attributes[end + 1 :], lines)
    tables = [_frame(inner, (bag or "").split("\n")) for bag in frame.pop(frame.columns[bags[0]])]
    is_numbered = len({re.sub(r"\d+", "0", name) for name, _ in inner}) == 1 < len(inner)
    is_archived = start == 1 and is_numbered and len(set(map(len, tables))) == 1
    if options.layout == "wide" or (options.layout is None and is_archived):
        warn(f"A bag's row is read as a channel. If it is a time: {option('layout', 'long')}.")
        curves = [x.mask(x.isin(options.missing)).astype(float).to_numpy().T for x in tables]
        return _numbered(curves, None, frame.astype(object), options)
    nested = {name: [table[name].to_numpy(object) for table in tables] for name, _ in inner}
    frame = frame.rename(columns=dict.fromkeys(frame.columns[: int(bags[0] == 1)], "curve"))
    return frame_grid(frame.astype(object).assign(**nested), options)


def _series(header: str, lines: list[str], attributes: list[str], options: Options) -> Curves:
    """Fields are parted by colons: the `attributes` of a .tsf file, each channel, and the class."""
    label = re.search(r"(?i)@(class|target)label\s+true", header)
    is_stamped, tables, known = bool(re.search(r"(?i)@timestamps\s+true", header)), [], []
    for line in lines:
        fields = re.split(r"(?<=\))\s*:", line) if is_stamped else line.split(":")
        known.append(fields[: len(attributes)] + ([fields.pop().strip()] if label else []))
        channels = [_channel(x, is_stamped, options) for x in fields[len(attributes) :]]
        tables.append(pd.concat(channels, axis=1))
    covariates = pd.DataFrame(known, columns=attributes + ["label"] * bool(label))
    if label and label[1].lower() == "target":
        covariates["label"] = pd.to_numeric(covariates["label"], errors="coerce")
    times = [table.index.to_numpy() for table in tables] if is_stamped else None
    return _numbered([table.to_numpy() for table in tables], times, covariates, options)


def _channel(field: str, is_stamped: bool, options: Options) -> pd.Series:
    values, index, codes = field.split(","), None, ("?", *options.missing)
    if is_stamped:
        stamps, values = map(list, zip(*re.findall(r"\(([^()]*),([^(),]*)\)", field), strict=True))
        numbers = pd.to_numeric(stamps, errors="coerce")
        index = numbers if np.isfinite(numbers).all() else pd.to_datetime(stamps)
    return pd.Series(np.array(["nan" if x.strip() in codes else x for x in values], float), index)


def _numbered(curves: list[Any], times: Any, known: pd.DataFrame, options: Options) -> Curves:
    if times is None:
        warn("The file has no times, so they are positions from 0.")
    has_ids = "series_name" in known and known["series_name"].is_unique
    ids = known.pop("series_name").tolist() if has_ids else [str(n + 1) for n in range(len(curves))]
    return finished(array_fields(curves, times, None if known.empty else known, ids, None), options)
