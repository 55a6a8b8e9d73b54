"""Where a table ends, in a file that goes on with results, notes or summaries."""

from itertools import takewhile

import numpy as np

from fmodels.data._names import key
from fmodels.data._reading.grid import as_numbers, is_gap, matches, starts_numeric
from fmodels.data._reading.housekeeping import EDGE, STATISTIC, SUMMARY, SUMMED
from fmodels.data._reading.table import Table

_SAMPLED_ROWS, _SAMPLED_COLUMNS, _LOOKED_AT, _LONGEST_FOOTER = 30, 300, 3, 40


def mark_what_follows(table: Table, rows: np.ndarray) -> None:
    """Data go on up to a blank line after which `rows` are of another kind, or up to a footer."""
    cells = table.grid.cells[rows, :_SAMPLED_COLUMNS]
    resumed = np.flatnonzero(np.diff(table.grid.lines[rows])[1:] > 1) + 2
    first, widths = cells[: min([_SAMPLED_ROWS, *resumed[:1]])], (cells != "").sum(1)
    is_numeric = 2 * starts_numeric(first).sum(0) > (~is_gap(first)).sum(0)
    is_plain = 2 * np.isfinite(as_numbers(first)).sum(0) > starts_numeric(first).sum(0)
    if not is_numeric.any():
        return
    is_title = 2 * widths <= np.median(widths[: len(first)])

    def kinds(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each row is mostly words where the table has numbers; whether it has none."""
        some = cells[at][..., is_numeric]
        numbers = (starts_numeric(some) & ~(matches(some, ".*:.*") & is_plain[is_numeric])).sum(-1)
        words = (~is_gap(some)).sum(-1) - numbers
        return (words > numbers) | ((words == numbers) & (words > 0) & is_title[at]), numbers == 0

    is_foreign, _ = kinds(np.minimum(resumed[:, None] + np.arange(_LOOKED_AT), len(cells) - 1))
    # A broad row of another kind must come first, or after a title. Further down it is a fault.
    end = min([len(cells), *resumed[is_foreign[:, 0] | (is_foreign.any(1) & is_title[resumed])]])
    last = np.arange(max(end - _LONGEST_FOOTER, 1), end)[::-1]
    for row, is_word, is_bare in zip(last, *kinds(last), strict=True):
        if not (is_title[row] and (is_word or is_bare)):
            break
        end = row if is_word or row in resumed else end
    table.mark_rows(rows[end:], "ignored", "the table ends before this block of another kind")
    # Last lines such as 'Total' would pass for curves. A symbol counts only beside such a word.
    labels = [key(next(filter(None, row), "")) for row in cells[max(end - 2 * EDGE, 1) : end]]
    tail = list(takewhile(STATISTIC.fullmatch, labels[::-1]))
    if any(map(SUMMARY.fullmatch, tail)) and all(labels.count(label) == 1 for label in tail):
        table.mark_rows(rows[end - len(tail) : end], "summary", SUMMED)
