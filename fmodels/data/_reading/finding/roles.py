"""Which columns hold the curve ids, the times and the channels, and which are covariates."""

import pandas as pd

from fmodels.data._columns import listed
from fmodels.data._names import rank, role_of
from fmodels.data._reading import dates, numbers
from fmodels.data._reading.options import TURNED, option
from fmodels.data._reading.table import ROW_NAMES, UNTOLD, Table
from fmodels.errors import InputError

_MOST_OTHER_COLUMNS = 2000


def ask(table: Table, role: str, candidates: list[str] | None = None) -> InputError:
    """The error for a column that must be named."""
    doubt = f"There is no {role} column with a usual name among {listed(table.names, limit=12)}."
    doubt = f"Any of the columns {listed(candidates)} may be the {role}." if candidates else doubt
    other = "" if candidates else f" {TURNED} If each is a time, pass {option('layout', 'wide')}."
    return InputError(f"{doubt} Name it with {option(role)}.{other}")


def is_text(table: Table, name: str) -> bool:
    return numbers.numeric_share(table.block(name)) < 0.5


def varies(table: Table, name: str, within: list[str]) -> bool:
    """Whether a column changes among rows that agree in the columns `within`."""
    pairs = table.cells[[*within, name]][~numbers.is_missing(table.block(name))].drop_duplicates()
    return bool(pairs.duplicated(within).any() if within else len(pairs) > 1)


def surest(names: list[str], role: str) -> list[str]:
    return [name for name in names if rank(name, role) == rank(names[0], role)]


def times(table: Table, by_cells: bool = True) -> list[str]:
    """The columns that may be the time: by role, by name, or since they hold changing dates."""
    if (named := table.having("time") or table.usual("time")) or not by_cells:
        return named
    heads = {name: set(table.cells[name].iloc[:30]) - {""} for name in table.open[:8]}
    return [name for name, head in heads.items() if len(head) > 1 and all(map(dates.is_time, head))]


def rising(table: Table) -> tuple[str, ...]:
    """Ids and a time of any names, or nothing. It rises down each curve, but not down the table."""
    frame = pd.DataFrame(table.numbers(names := table.open[:12]), table.cells.index, names)
    channel, starts_anew = channel_column(table), frame.diff().min() <= 0
    for curve in table.having("id") or table.usual("curve") or names:
        steps = frame.groupby([table.cells[name] for name in (curve, channel) if name]).diff()
        if (rises := starts_anew & (steps.min() > 0) & (2 * steps.count() > len(steps))).any():
            return curve, str(rises.idxmax())
    return ()


def part_alike(table: Table, names: list[str]) -> bool:
    return len({pd.factorize(table.cells[name])[0].tobytes() for name in names}) < 2


def curve_column(table: Table) -> str | None:
    """The ids of a long table. A column called 'id' may merely number the rows."""
    names = table.usual("curve")
    names = surest([name for name in names if not table.cells[name].is_unique] or names, "curve")
    if not part_alike(table, names):
        raise ask(table, "curve", names)
    # Text that subdivides a column such as 'site' may be the real ids.
    for name in table.open if names and rank(names[0], "curve") in (2, 3) else ():
        is_label = not (role_of(name) or table.cells[name].is_unique) and is_text(table, name)
        if is_label and varies(table, name, names[:1]) and not varies(table, names[0], [name]):
            raise ask(table, "curve", [names[0], name])
    return next(iter(names), None)


def channel_column(table: Table) -> str | None:
    """Names such as 'signal' also stand over measurements, so they count only over text."""
    names = [name for name in table.usual("channel") if any(table.cells[name])]
    names = [name for name in names if rank(name, "channel") == 0 or is_text(table, name)]
    return next(iter(table.having("channel") + names), None)


def check_open(names: list[str]) -> None:
    if len(names) > _MOST_OTHER_COLUMNS:
        fault = f"{len(names):,} columns, such as {names[-1]!r}, are neither times nor curves"
        raise InputError(f"{fault}, and the limit is {_MOST_OTHER_COLUMNS:,}. {TURNED}")


def mark_the_rest(table: Table) -> None:
    """As covariates, if they do not change within curves."""
    check_open(table.open)
    unused = [name for name in table.open if name == ROW_NAMES or not any(table.cells[name])]
    table.mark(unused, "ignored", UNTOLD)
    if (ids := table.having("id")) or table.shape == "long":
        changing = [name for name in table.open if varies(table, name, ids)]
        table.mark(changing, "ignored", "they change within curves")
    table.mark(table.open, "covariate", "they are constant in each curve")
