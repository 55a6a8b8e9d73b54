"""`Layout`: the role of each row, column and block of a table."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from fmodels.errors import InputError, suggest

SHAPES = ("long", "wide", "columns")
LEFT_OUT = ("unit", "summary", "note", "ignored")
KEYS = ("id", "time", "channel")
REST = "rest"
_ROLES = {
    "rows": ("data", "header", *KEYS, "covariate", "title", *LEFT_OUT),
    "columns": ("value", *KEYS, "covariate", *LEFT_OUT),
    "blocks": ("data", "id", "channel"),
    "shape": SHAPES,
}
_SPANS = re.compile(r"\d+(-\d*)?(, ?\d+(-\d*)?)*")
PATTERN_PART = re.compile(r"\{(id|time|channel|)\}")


@dataclass(frozen=True)
class Layout:
    """How a table is read. `find_layout` gives one, and `read_curves(layout=...)` takes one.

    A value takes its id, time and channel from the columns and the rows that have those roles.

    Attributes:
        shape: "long", "wide" or "columns". It says what is counted if there are no ids or times.
        rows: Roles by line, such as {"1-3": "note", "4": "time"}. Other lines are "data". A role
            may also be a pattern for that line's cells, such as "{channel}_{time}".
        columns: Roles by position from 1 or by name, such as {"1": "id", "3-": "value"}.
        blocks: What tells apart the blocks of a table whose header comes again.
    """

    shape: str
    rows: Mapping[Any, str]
    columns: Mapping[Any, str]
    blocks: str = "data"
    reasons: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        for part, known in _ROLES.items():
            given, is_table = getattr(self, part), part in ("rows", "columns")
            if is_table and not isinstance(given, Mapping):
                raise InputError(f"A layout's {part} must be a table of roles; got {given!r}.")
            for role in map(str, given.values() if is_table else [given]):
                if role not in known and not (part == "rows" and PATTERN_PART.search(role)):
                    raise InputError(f"In a layout, {part} has no {role!r}. {suggest(role, known)}")

    def __str__(self) -> str:
        """As a TOML file that `read_curves` and `--layout` take."""
        lines = [f'shape = "{self.shape}"', f'blocks = "{self.blocks}"']
        for part in ("rows", "columns"):
            lines += ["", f"[{part}]"]
            for place, role in getattr(self, part).items():
                entry = " = ".join(json.dumps(str(x), ensure_ascii=False) for x in (place, role))
                lines.append(f"{entry}  # {self.reasons.get(f'{part} {place}', '')}".rstrip(" #"))
        return "\n".join(lines)


def gathered(part: str, marks: Iterable[Any]) -> tuple[dict[str, str], dict[str, str]]:
    """A layout's roles and reasons, from a number, a role and a reason for each row or column."""
    groups: dict[tuple[str, str], list[int]] = {}
    for number, role, reason in marks:
        groups.setdefault((role, reason), []).append(number)
    found = {spans(numbers): mark for mark, numbers in groups.items()}
    return {at: found[at][0] for at in found}, {f"{part} {at}": found[at][1] for at in found}


def spans(numbers: Iterable[int]) -> str:
    """As in "1-3,7"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def numbers_in(text: str, last: int, may_be_name: bool = False) -> list[int]:
    """The inverse of `spans`, where "3-" runs to `last`. A name gives none."""
    ends = [(span.split("-")[0], span.split("-")[-1] or last) for span in text.split(",")]
    if _SPANS.fullmatch(text) and all(0 < int(low) <= int(high) <= last for low, high in ends):
        return [number for low, high in ends for number in range(int(low), int(high) + 1)]
    if _SPANS.fullmatch(text) or not may_be_name:
        raise InputError(f'The layout names {text!r}. Write places of 1 to {last} as "3" or "5-8".')
    return []
