"""To and from xarray and scikit-fda. Neither is imported until it is needed."""

from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._build import Fields, array_fields
from fmodels.data._columns import listed
from fmodels.data._names import role_of
from fmodels.errors import InputError, suggest

_BASIS_GRID_SIZE = 101


def xarray_fields(data: Any, curve: str | None, time: str | None, channel: str | None) -> Fields:
    if not hasattr(data, "dims") or not hasattr(data, "coords"):
        raise InputError(f"Expected an xarray DataArray or Dataset, not {type(data).__name__}.")
    dims = _dimensions(list(data.dims), {"curve": curve, "time": time, "channel": channel})
    curve_dim, time_dim = dims["curve"], dims["time"]
    variables = data.variables if hasattr(data, "data_vars") else data.coords
    covariates = {
        name: variable.to_numpy()
        for name, variable in variables.items()
        if variable.dims == (curve_dim,) and name != curve_dim
    }
    if hasattr(data, "data_vars"):
        names = [name for name in data.data_vars if {curve_dim, time_dim} <= set(data[name].dims)]
        if not names or (len(names) > 1 and "channel" in dims):
            raise InputError("Pick the variable that holds the curves, as in dataset['name'].")
        if len(names) > 1:
            dims["channel"] = "channel"
        data = data[names].to_dataarray("channel") if len(names) > 1 else data[names[0]]
    data = data.transpose(*(dims[role] for role in ("curve", "time", "channel") if role in dims))
    channels = data[dims["channel"]].to_numpy() if "channel" in dims else [data.name or "value"]
    times = data.indexes.get(time_dim)
    own_times = [name for name in data.coords if set(data[name].dims) == {curve_dim, time_dim}]
    if times is None and len(own_times) == 1:
        time_dim = own_times[0]
        times = data[time_dim].to_numpy()
    frame = pd.DataFrame(covariates) if covariates else None
    fields = array_fields(data.to_numpy(), times, frame, data[curve_dim].to_numpy(), channels)
    return {**fields, "time_name": str(time_dim)}


def to_xarray(curves: Any) -> Any:
    import xarray as xr

    is_shared = curves.shared_grid is not None
    dims = ("curve", curves.time_name if is_shared else "point")
    time = curves.user_time(curves.shared_grid if is_shared else curves.time)
    coords = {"curve": curves.ids, curves.time_name: (dims[is_shared:], time)}
    covariates = {} if curves.covariates is None else dict(curves.covariates.items())
    names = pd.Index([*dict.fromkeys([*dims, *coords]), *curves.channels, *covariates])
    for name in names[names.duplicated()]:
        raise InputError(f"In xarray two things cannot both be called {name!r}. Rename one.")
    coords |= {name: ("curve", column.to_numpy()) for name, column in covariates.items()}
    channels = zip(curves.channels, np.moveaxis(curves.values, 2, 0), strict=True)
    return xr.Dataset({name: (dims, values.copy()) for name, values in channels}, coords)


def to_skfda(curves: Any) -> Any:
    """Dates become days. The covariates are left out, since scikit-fda has no place for them."""
    try:
        from skfda.representation import FDataGrid, FDataIrregular
    except ImportError:
        raise ImportError("This needs scikit-fda: pip install scikit-fda") from None

    names = {
        "sample_names": curves.ids.tolist(),
        "coordinate_names": curves.channels,
        "argument_names": (curves.time_name,),
    }
    if curves.shared_grid is not None and curves.observed.all():
        return FDataGrid(curves.values.copy(), curves.shared_grid.copy(), **names)
    is_kept = curves.observed.any(2)
    starts = np.cumsum(is_kept.sum(1)) - is_kept.sum(1)
    return FDataIrregular(starts, curves.time[is_kept, None], curves.values[is_kept], **names)


def _dimensions(dims: list[Any], given: dict[str, str | None]) -> dict[str, Any]:
    """The dimension for each role: as given, else by its name, else in the order of the roles."""
    if len(dims) not in (2, 3):
        raise InputError(f"Expected the dimensions curve, time and maybe channel: {listed(dims)}.")
    found = {role: name for role, name in given.items() if name is not None}
    for role, name in found.items():
        if name not in dims:
            raise InputError(f"There is no {role} dimension {name!r}. {suggest(name, dims)}")
    roles = list(given)[: len(dims)]
    for dim in dims:
        if (named := role_of(dim)) in roles and dim not in found.values():
            found.setdefault(named, dim)
    rest = [dim for dim in dims if dim not in found.values()]
    found.update(zip([role for role in roles if role not in found], rest, strict=False))
    if set(found) != set(roles) or len(set(found.values())) != len(dims):
        raise InputError(f"curve=, time= and channel= must each name one of {listed(dims)}.")
    return found


def skfda_fields(data: Any, time: Any, covariates: Any) -> Fields:
    if getattr(data, "dim_domain", 1) != 1:
        raise InputError(f"These functions take {data.dim_domain} arguments; curves take one.")
    if hasattr(data, "coefficients"):
        start, end = data.domain_range[0]
        time = np.linspace(start, end, _BASIS_GRID_SIZE) if time is None else time
        values = data(np.asarray(time, dtype=float))
    elif time is not None:
        raise InputError("time= is for an FDataBasis. Observed curves keep their own times.")
    elif hasattr(data, "data_matrix"):
        values, time = data.data_matrix, data.grid_points[0]
    elif hasattr(data, "start_indices"):
        values = np.split(data.values, data.start_indices[1:])
        time = np.split(np.ravel(data.points), data.start_indices[1:])
    else:
        kind = type(data).__name__
        raise InputError(f"Expected an FDataGrid, FDataIrregular or FDataBasis, not {kind}.")
    fields = array_fields(
        values, time, covariates, _names(data, "sample_names"), _names(data, "coordinate_names")
    )
    return {**fields, "time_name": (_names(data, "argument_names") or ["time"])[0]}


def _names(data: Any, attribute: str) -> list[Any] | None:
    """scikit-fda's labels, if they tell the items apart. It fills in None for unnamed ones."""
    names = list(getattr(data, attribute, [None]))
    return None if None in names or len(set(names)) < len(names) else names
