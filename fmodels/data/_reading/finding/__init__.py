"""Find a table's layout. Each rule gives rows or columns a role and a reason."""

from fmodels.data._reading.applying import observations
from fmodels.data._reading.finding import columns, header, long, shape, wide
from fmodels.data._reading.grid import Grid
from fmodels.data._reading.options import EDIT, Options
from fmodels.data._reading.table import Table
from fmodels.data.layout import Layout
from fmodels.errors import InputError, warn


def layout_of(grid: Grid, given: Options) -> Layout:
    header.mark_header(table := Table(grid, given))
    roles = {"curve": given.curve, "time": [given.time], "channel": [given.channel]}
    for role, names in (roles | {"value": given.value}).items():
        for name in (table.find(name, role) for name in names if name):
            if name in table.having("id", "time", "channel"):
                raise InputError(f"The column {name!r} is named for two roles.")
            table.mark([name], role.replace("curve", "id"), "you named it")
    table.shape = table.shape or shape.find_shape(table)
    {"long": long, "wide": wide, "columns": columns}[table.shape].mark_roles(table)
    if (blocks := table.block_numbers).any():
        # Under a header that comes again, the same curves either go on or start anew.
        points = observations(table)
        keys = [points["curve"], points["channel"], blocks[table.rows == "data"][points["row"]]]
        ends = points.groupby(keys)["time"].agg(["min", "max"])
        before, reading = ends.groupby(level=[0, 1]).shift(), "more of the same table"
        if ((ends["min"] <= before["max"]) & (ends["max"] >= before["min"])).any():
            table.blocks = "id" if keys[0].nunique() == 1 else "channel"
            reading = "a curve" if table.blocks == "id" else "a channel"
        line = f"{table.unit} {table.grid.lines[(blocks > 0).argmax()]}"
        warn(f"The header comes again from {line}. Each block is read as {reading}. {EDIT}")
    return table.layout()
