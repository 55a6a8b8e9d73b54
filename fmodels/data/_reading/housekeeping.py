"""What stands beside curves and is none: counters, clocks, codes, climate and summaries."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from fmodels.data._names import key, rank

_COUNTER = "(?:kinetic)?(?:cycle|read|reading|scan)|(?:sub)?frame|item|index|row|point|nr|no|zyklus"
_DEGREES = r"(?:\w+ )?(?:temp(?:erat[a-z]*)?(?![a-z])|t ?[°º¡˚])|t ?[(\[]\W?c\b"
CLIMATE = re.compile(rf"(?i){_DEGREES}|c?o[2₂] ?[(\[]?%")
CODE = re.compile(r"(?i)flag|qual|^qc|status|sigma|_cd$|(?:\b|_)(?:type|code|mode|event)\b")
# Symbols such as SE, N or CV are also the codes of countries and genes.
_WORDS = "totals?|sum|summe|mean|average|avg|median|mittelwert|moyenne|minimum|maximum|variance|sem"
SUMMARY = re.compile(f"(grand|group)?({_WORDS}|count|std(ev|dev|err)?|standard(deviation|error))")
STATISTIC = re.compile(rf"{SUMMARY.pattern}|s[de]|n|cv|min|max|var|range|iqr|q[13]|\d*ci\d*")
SPREAD = re.compile(r"(?i)\w[\W_]+(std(ev|err)?|sd|sem?|err(or)?)(\b|_)")
_AXIS = re.compile(r"(?i)wave ?(?:length|number)|raman shift|\b(?:cm\W{0,2}[1¹]|1/cm|nm|ev)\W*$")
_WELL = re.compile(r"(?:Well )?([A-P])(?:0?[1-9]|1\d|2[0-4])")
FEWEST_POINTS, EDGE, SUMMED = 4, 6, "they are a summary of the others"


def is_counter(name: str) -> bool:
    return bool(re.fullmatch(f"#|(?:{_COUNTER})(?:s|nr|no|num|number|index)?", key(name) or name))


def is_axis(name: str) -> bool:
    return rank(name, "time") in (0, 1) or bool(_AXIS.search(name))


def well_rows(names: Sequence[str]) -> set[str]:
    """The letters of a plate's rows, if most of these names are wells such as B7."""
    letters = [match[1] for name in names if (match := _WELL.fullmatch(name))]
    return set(letters) if 2 * len(letters) >= len(names) else set()


def is_whole(numbers: np.ndarray) -> bool:
    return not (numbers % 1 > 0).any()


def is_even(numbers: np.ndarray) -> bool:
    """Whether they rise or fall in equal steps, up to rounding."""
    steps = np.diff(numbers)
    return len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps.mean(), 0.02, 0)


def is_monotone(numbers: np.ndarray) -> bool:
    return bool((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all())


def is_code(numbers: np.ndarray) -> bool:
    seen = numbers[np.isfinite(numbers)]
    return is_whole(seen) and 0 < len(np.unique(seen)) <= min(3, len(seen) / 3)


def summaries(series: np.ndarray) -> list[int]:
    """The rows at either end of (series, point) that are a statistic of three or more others."""
    series, rows, found = series[:, :60], np.arange(len(series)), set()
    with warnings.catch_warnings(action="ignore"):
        step = 0.1 ** np.sum([(abs(series - series.round(n)) > 1e-9).any(1) for n in range(7)], 0)
        for order, count in ((o, c) for o in (rows, rows[::-1]) for c in rows[3:][-EDGE:]):
            some, rest = series[order[:count]], order[count:]
            sds = [sd := np.nanstd(some, 0, ddof=1), sd / count**0.5, np.nanstd(some, 0)]
            errors = abs(series[rest, None] - [np.nanmean(some, 0), np.nansum(some, 0), *sds])
            slack = np.maximum(step[rest], step[order[:count]].min())
            is_close = (errors <= slack[:, None, None]).sum(2) >= max(FEWEST_POINTS, sum(sd >= 0))
            found |= set(rest[is_close.any(1) & (slack < 0.2 * np.nanmean(sd))].tolist())
    # Among a few, the mean is as much a summary of the others as their sum is.
    return sorted(found) if len(found) < len(series) - 2 else []


@np.errstate(all="ignore")
def kind_of(time: np.ndarray, values: np.ndarray) -> str | None:
    """Whether series (curve, point) are a code, a counter or a clock."""
    is_seen, steps = np.isfinite(values), np.diff(values)
    if is_seen.sum(1).max() < FEWEST_POINTS:
        return None
    if set(steps[np.isfinite(steps)]) == {1} or is_code(values):
        return "code" if is_code(values) else "counter"
    x, y = (np.ma.masked_array(each, ~is_seen).anom(1).compressed() for each in (time, values))
    return "clock" if x @ y > 0.99995 * np.sqrt((x @ x) * (y @ y)) > 0 else None
