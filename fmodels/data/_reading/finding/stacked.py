"""A header of several lines, as motion-capture programs write it: trial or marker, then axis."""

import numpy as np
import pandas as pd

from fmodels.data._names import rank
from fmodels.data._reading.finding.extent import mark_what_follows
from fmodels.data._reading.grid import as_numbers, is_gap, matches, starts_numeric
from fmodels.data._reading.housekeeping import is_counter
from fmodels.data._reading.options import EDIT
from fmodels.data._reading.table import Table
from fmodels.errors import warn

_MOST_LINES = 8
_UNIT = r"|[(\[].*[)\]]|[mc]?m(/s.?.?)?|(deg|rad)(/s.?.?)?|[mµu]?V|N(\.?m?m)?|W|%|°"
_AXIS = r"[XYZxyz]|[XYZ]\d+"


def mark_stack(table: Table, at: int) -> bool:
    """Whether row `at` is one of several lines that name every column together."""
    cells, head = table.grid.cells, table.grid.cells[: at + 2 * _MOST_LINES]
    names, is_numeric = [*filter(None, head[at])], starts_numeric(head[at + 1 : at + 3])
    has_axes = matches(head[at + bool(head[at, 0]) :][:1, 1:], _AXIS).sum() > 1
    has_words = np.sum((is_numeric.mean(1) < 0.1) & ~is_numeric[:, 0]) == 2
    if not (len(set(names)) < len(names) or has_words or has_axes):
        return False
    numbers = np.isfinite(as_numbers(head))
    is_row = ((numbers | is_gap(head)).mean(1) > 0.6) & (numbers.sum(1) > 1)
    start, end = at, at + 1 + int(is_row[at + 1 :].argmax()) if is_row[at + 1 :].any() else at
    while start > 0 and end - start < _MOST_LINES:
        # A line of labels reaches into the later half of the columns, which a title does not.
        filled, width = np.flatnonzero(head[start - 1] != ""), (cells[start - 1 :][:9] != "").sum(1)
        is_numbers = numbers[start - 1, filled[filled > 0]].sum() > np.sum(filled > 0) / 4
        if is_numbers or filled[-1] < max(width.max() // 2 - 1, 1):
            break
        start -= 1
    is_timed = not (np.diff(as_numbers(cells[end:, 0])) < 0).any()
    stack, lead = head[start:end, (cells[end - 1 :] != "").any(0)], 1
    is_lead = [any(rank(x, "time") in (0, 1) or is_counter(x) for x in c) for c in stack.T[:9]]
    while lead < len(is_lead) - 1 and is_lead[lead]:
        lead += 1
    is_stack = is_timed and at < end and 1 < end - start <= _MOST_LINES
    if not (roles := _roles(stack[:, lead:]) if is_stack else {}):
        return False
    table.mark_rows(slice(start, end), "header", "it is part of the header")
    for line, role in roles.items():
        table.mark_rows(start + line, role, "it tells the columns apart")
    mark_what_follows(table, np.arange(end, len(cells)))
    table.name_columns()
    table.shape, lines = "columns", table.grid.lines[start:end]
    warn(f"Lines {lines[0]} to {lines[-1]} are read as one header. {EDIT}")
    return True


def _roles(stack: np.ndarray) -> dict[int, str]:
    """Of the lines that tell the columns apart, the last names channels and the others curves."""
    lines = pd.DataFrame(stack.T, dtype=object).mask(stack.T == "").ffill().fillna("")
    lines = lines.loc[:, ~matches(stack, _UNIT).all(1)]
    lines = lines.apply(lambda line: line.str[0] if matches(line, _AXIS).all() else line)
    if lines.empty or lines.duplicated().any():
        return {}
    needed = list(lines)
    # Of lines that say the same, the earliest is the likeliest to hold names.
    for line in needed[::-1]:
        if len(needed) > 1 and not lines[[x for x in needed if x != line]].duplicated().any():
            needed.remove(line)
    if len(needed) == 1 and matches(lines[needed[0]], _AXIS).all():
        needed.insert(0, lines.columns[0])
    roles = dict.fromkeys(needed, "id") | dict.fromkeys(needed[1:][-1:], "channel")
    return {} if len(needed) > 1 and any(map(is_counter, lines[needed[-1]])) else roles
