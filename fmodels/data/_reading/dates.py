"""Read dates, timestamps and times of day, and never guess what 01/02/2024 means."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

from fmodels.data._reading.table import Cells
from fmodels.errors import InputError

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:end]: at for at, name in enumerate(_NAMES.split(), 1) for end in (3, 4, None)}
MONTH = "|".join(MONTHS)
CLOCK = r"(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([apAP][mM])?"
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?:(?:[-/]|[-_ ]?m)(?P<month>\d\d?)|[-_ ]?q(?P<quarter>[1-4]))",
    r"(?:(?P<month>\d\d?)[-/]|q(?P<quarter>[1-4])[-_ /]?)(?P<year>\d{4})",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)\.?[- /]?(?P<month>{MONTH})[.,]?[- /]?(?P<year>\d{{4}}|\d\d)",
    rf"(?P<month>{MONTH})\.?[- ](?:(?P<day>\d\d?),? )?(?P<year>\d{{4}})",
)
_ZONE = r"(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
_DATES = [rf"{day}(?:(?:t|,? +)(?P<clock>{CLOCK}) ?{_ZONE}?)?" for day in _DAYS]
_ORDER = "dayfirst=True (--dayfirst) or dayfirst=False (--no-dayfirst)"
Dates = dict[int, dict[str, str]]
"""The parts of each distinct date, by the position of its first cell."""


def is_time(text: str) -> bool:
    """Whether `text` is written as a date, a time of day or the name of a month."""
    return text.lower() in MONTHS or any(re.fullmatch(x, text.lower()) for x in (CLOCK, *_DATES))


def hours(clock: str) -> float:
    sign, hour, minute, second, half = re.findall(CLOCK, clock)[0]
    whole = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    total = whole + int(minute) / 60 + float((second or "0").replace(",", ".")) / 3600
    return -total if sign else total


def parse_dates(cells: Cells) -> pd.Series:
    codes, distinct = pd.factorize(cells.text.str.lower())
    dates: Dates = {}
    for text, at in zip(distinct.tolist(), np.unique(codes, return_index=True)[1], strict=True):
        match = next(filter(None, (re.fullmatch(form, text) for form in _DATES)), None)
        if match is None or not 0 <= hours(match["clock"] or "0:00") <= 24:
            fault = f"The time {cells.show(at)} is not a number or a date in a known form."
            raise InputError(f"{fault} Write all as numbers, or all like 2024-01-31 14:30.")
        dates[at] = {name: part for name, part in match.groupdict().items() if part}
        if ("zone" in dates[at]) != ("zone" in dates[0]):
            both = f"{cells.show(0)} and {cells.show(at)}"
            raise InputError(f"Only one of {both} has a time zone. Give every time one, or none.")
    is_dayfirst, parts = _is_dayfirst(dates, cells), dates.values()
    # As in 2009/10.
    if len(dates) > 1 and all(
        x.keys() == {"year", "month"} and x["month"] == f"{int(x['year']) + 1}"[2:] for x in parts
    ):
        raise InputError(f"{cells.show(0)} may be a season or a month. Write a year or a date.")
    found = pd.DatetimeIndex(np.array([_moment(dates[at], is_dayfirst, cells, at) for at in dates]))
    if any(len(each["year"]) == 2 for each in parts) and np.ptp(found.year) > 50:
        raise InputError(f"The century of {cells.show(0)} is unclear. Write years in full.")
    return pd.Series(found.tz_localize("UTC" if "zone" in dates[0] else None)[codes])


def _is_dayfirst(dates: Dates, cells: Cells) -> bool:
    """The order of day and month, as the user gives it or a day above 12 shows it."""
    pairs = {at: (int(x["first"]), int(x["second"])) for at, x in dates.items() if "first" in x}
    if cells.table.options.dayfirst is not None or not pairs:
        return bool(cells.table.options.dayfirst)
    day, month = ([at for at in pairs if pairs[at][side] > 12][:1] for side in (0, 1))
    for one, other in zip(map(cells.show, day), map(cells.show, month), strict=False):
        raise InputError(f"{one} has the day first, but {other} has the month first.")
    if dates[at := min(pairs)]["mark"] == "-" and len(dates[at]["year"]) == 2:
        remedy = f"If the year is first, write it in full. If it is last, pass {_ORDER}."
        raise InputError(f"The date {cells.show(at)} is ambiguous. {remedy}")
    for at in (at for at, (first, second) in pairs.items() if first != second and not day + month):
        fault = f"The date {cells.show(at)} is ambiguous: the day or the month may be first."
        raise InputError(f"{fault} Pass {_ORDER}.")
    return bool(day)


def _moment(parts: dict[str, str], is_dayfirst: bool, cells: Cells, at: int) -> np.datetime64:
    first = str(3 * int(parts.get("quarter", 1)) - 2)
    day, month, year = parts.get("day", "1"), parts.get("month", first), int(parts["year"])
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if is_dayfirst else -1]
    year += (1900 if year >= 69 else 2000) * (len(parts["year"]) == 2)  # as in POSIX
    offset = hours(parts.get("clock", "0:00"))
    if (zone := parts.get("zone", "z").replace(":", ""))[0] in "+-":
        offset -= int(zone[0] + "1") * (int(zone[1:3]) + int(zone[3:] or 0) / 60)
    try:
        start = datetime(year, MONTHS.get(month) or int(month), int(day))
    except ValueError:
        order = f" with the {'day' if is_dayfirst else 'month'} first" if "first" in parts else ""
        raise InputError(f"There is no date {cells.show(at)}{order}.") from None
    return np.datetime64(start, "us") + np.timedelta64(round(offset * 3600e6), "us")
