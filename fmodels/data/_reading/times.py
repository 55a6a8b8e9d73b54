"""Read times: numbers, dates, durations, visits, and the numbers in names such as hip_12."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import key
from fmodels.data._reading.dates import CLOCK, MONTH, MONTHS, hours, is_time, parse_dates
from fmodels.data._reading.grid import matches
from fmodels.data._reading.numbers import is_missing, is_number, parse_numbers
from fmodels.data._reading.table import Cells
from fmodels.errors import InputError, warn

Groups = dict[str, dict[str, str]]
"""By the label that names share: each name, and the part of it that is the time."""
_UNITS = {0.001: "ms msec", 1: "s sec secs second seconds", 60: "m min mins minute minutes"}
_UNITS |= {3600: "h hr hrs hour hours", 86_400: "d day days", 604_800: "wk week weeks"}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names.split()}
_PART = rf"(\d+(?:[.,]\d+)?) ?({'|'.join(sorted(_SECONDS, key=len, reverse=True))})"
_DURATION = rf"-?(?:{_PART} ?){{1,4}}|\d{{1,3}}\.\d\d:[0-5]\d:[0-5]\d"
_MONTH_DAY = rf"(?:{MONTH})[-. _]?\d\d?|\d\d?[-. _]?(?:{MONTH})"
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_NUMBERED = re.compile(r"(.{0,200}?)(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")
_SERIAL_DAYS = (20_000, 60_000)  # 1954 to 2064


def is_spelt_time(text: str) -> bool:
    """Whether `text` is a day of some month, such as jan26, or a duration, such as 1 h 30 min."""
    return bool(re.fullmatch(f"{_MONTH_DAY}|{_DURATION}", text.lower()))


def parse_times(cells: Cells, may_be_names: bool = True) -> pd.Series:
    """Floats or timestamps. Times of day are in hours, and names of months count from 1."""
    for at in np.flatnonzero(is_missing(cells))[:1]:
        raise InputError(f"The time is missing: {cells.show(at)}. Fill it in or remove the line.")
    text = cells.text.str.lower()
    distinct, is_numeric = text.unique().tolist(), is_number(text)
    if matches(distinct, _COMPACT).all():
        dashed = text.str.replace(r"(..)(..)$", r"-\1-\2", regex=True)
        return parse_dates(cells._replace(text=dashed))
    if is_numeric.all():
        numbers = pd.Series(parse_numbers(cells, finite="time"))
        is_dated = [*map(key, cells.columns)] in (["date"], ["datetime"])
        if not (is_dated and numbers.between(*_SERIAL_DAYS).all()):
            return numbers
        dates = pd.Timestamp("1899-12-30") + pd.to_timedelta((numbers * 86_400).round(), unit="s")
        warn(f"{cells.show(0)} is read as a spreadsheet's number for {dates[0]:%Y-%m-%d}.")
        return dates
    forms = {MONTH: lambda *_: MONTHS, CLOCK: lambda *_: {x: hours(x) for x in distinct}}
    forms |= {_MONTH_DAY: _days_of_year, f"0|{CLOCK}|{_DURATION}": _durations}
    for read in (read for form, read in forms.items() if matches(distinct, form).all()):
        return text.map(read(distinct, cells)).astype(float)
    if is_numeric.mean() >= 0.5:
        raise InputError(f"The time {cells.show(int(is_numeric.argmin()))} is not a number.")
    is_worded = matches(distinct, r".*[a-z]{2}.*|[a-z]\W?\d+").all()
    if may_be_names and is_worded and not matches(distinct, r".*(\d[-/.:]\d|\d{4}).*").any():
        return text.map(_visits(distinct)).astype(float)
    return parse_dates(cells)


def _visits(names: list[str]) -> dict[str, float]:
    """By their numbers if only those differ, with a baseline at 0; and else in order."""
    pieces = {name: re.split(r"(\d+)", name) for name in names if not re.match(r"base|bl\b", name)}
    frame, found = pd.DataFrame(pieces.values(), pieces), {n: at for at, n in enumerate(names)}
    differing = frame.columns[frame.nunique(dropna=False) > 1]
    if len(differing) == 1 and differing[0] % 2 and len(names) - len(pieces) < 2:
        found = {name: int(frame[differing[0]].get(name, 0)) for name in names}
    numbers = listed(f"{name} = {number}" for name, number in found.items())
    warn(f"The times are names, and are read as {numbers}. For other times, write numbers.")
    return dict(found)


def _days_of_year(texts: list[str], cells: Cells) -> dict[str, float]:
    pairs = [(MONTHS[re.sub("[^a-z]", "", x)], int(re.sub(r"\D", "", x))) for x in texts]
    # As in Nov-21, Dec-21, Jan-22, where the number changes only in January.
    if pairs[1:] and all(m != n and b - a == (n < m) for (m, a), (n, b) in pairwise(pairs)):
        raise InputError(f"In {cells.show(0)} the number may be a day or a year. Write full dates.")
    year = 2000 if (2, 29) in pairs else 2001
    days = pd.to_datetime([f"{year}-{m}-{d}" for m, d in pairs], format="%Y-%m-%d", errors="coerce")
    if days.hasnans:
        raise InputError(f"Times such as {cells.show(0)} are not all days of a month.")
    warn(f"Times such as {cells.show(0)} are read as days of the year.")
    return dict(zip(texts, days.day_of_year, strict=True))


def _durations(texts: list[str], cells: Cells) -> dict[str, float]:
    """In their unit if they have one only, and else in hours."""
    units = {_SECONDS[unit] for text in texts for _, unit in re.findall(_PART, text)}
    if is_mixed := len(units) != 1 or any(":" in text for text in texts):
        warn(f"Times such as {cells.show(len(cells.text) - 1)} are read in hours.")
    found, per = {}, 3600 if is_mixed else units.pop()
    for text in texts:
        parts = re.findall(_PART, text)
        total = sum(float(x.replace(",", ".")) * (_SECONDS[unit] / per) for x, unit in parts)
        found[text] = -total if text.startswith("-") else total
        if clock := re.fullmatch(r"(?:(\d+)\.)?(.*:.*)", text):
            found[text] = 24 * int(clock[1] or 0) + hours(clock[2])
    return found


def timed_names(given: Iterable[str]) -> Groups:
    names = list(dict.fromkeys(given))
    bare = {n: n for n, ok in zip(names, is_number(names), strict=True) if ok or is_time(n)}
    spelt = {name: name for name in names if name not in bare and is_spelt_time(name)}
    # With one month or one unit, these are numbered names like any other.
    bare |= spelt if len({re.sub(r"[\d\W]", "", name.lower()) for name in spelt}) > 1 else {}
    # R puts an X before names that start with a digit.
    bare |= {name: name[1:] for name in names if name[:1] == "X" and is_time(name[1:])}
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for match in filter(None, map(_NUMBERED.fullmatch, names if len(bare) < 2 else ())):
        groups.setdefault((match[1].lower(), match[3].lower()), {})[match[0]] = match[2]
    if ("x", "") in groups:  # ...and turns their minus signs into points
        groups["x", ""] |= {name: f"-{time}" for name, time in groups.pop(("x.", ""), {}).items()}
    found: Groups = {}
    for times in groups.values():
        name, time = next(iter(times.items()))
        label = " ".join(part.strip(" _.-=") for part in name.rsplit(time.lstrip("-"), 1)).strip()
        if all(x[0] == "-" for x in times.values()) and name[name.rfind(time) - 1].isalpha():
            times = {name: time[1:] for name, time in times.items()}  # the hyphen of day-1
        found[label] = found.get(label, {}) | times
    return found | ({"": bare} if bare else {})
