"""Line up a table of covariates with the curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._columns import column, listed, plain, quoted
from fmodels.errors import InputError, warn


def as_frame(covariates: Any) -> pd.DataFrame:
    """A DataFrame from a DataFrame, a Series, a dict of columns or an array."""
    try:
        frame = pd.DataFrame(covariates)
    except (ValueError, TypeError) as error:
        raise InputError(f"The covariates must be a table with one row a curve: {error}") from None
    if isinstance(covariates, np.ndarray | list) and isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"x{number + 1}" for number in frame.columns]
    return frame


def by_position(covariates: pd.DataFrame, ids: np.ndarray) -> pd.DataFrame | None:
    """A copy with plain types and text column names, whose row i is labelled `ids[i]`."""
    if len(covariates) != len(ids):
        raise InputError(
            f"There are {len(ids)} curves but {len(covariates)} rows of covariates. "
            "Give one row a curve."
        )
    frame = covariates.rename(columns=str)
    columns = {name: plain(column(frame, name, "covariate")).array for name in frame.columns}
    return pd.DataFrame(columns, index=pd.Index(ids, name="curve"), copy=True) if columns else None


def by_id(covariates: Any, ids: np.ndarray, id_name: Any) -> pd.DataFrame:
    """The rows for `ids`, found through the column `id_name`, the column "curve" or the index."""
    frame = as_frame(covariates)
    for name in (id_name, "curve"):
        if name in frame.columns:
            frame = frame.set_index(column(frame, name, "id")).drop(columns=name)
            break
    keys, wanted = frame.index.to_flat_index(), pd.Index(ids)
    if keys.inferred_type != wanted.inferred_type:
        keys, wanted = keys.map(_id_text), wanted.map(_id_text)
    if keys.has_duplicates:
        repeated = listed(keys[keys.duplicated()].unique())
        raise InputError(f"The covariates have several rows for curve {repeated}. Keep one each.")
    rows = keys.get_indexer(wanted)
    if (rows < 0).any():
        raise InputError(
            f"There is no row of covariates for curve {listed(ids[rows < 0])}. Rows are matched by "
            f"the column {id_name!r} or else the index, and their ids are {listed(keys)}."
        )
    if len(unused := keys[~keys.isin(wanted)]):
        warn(f"The covariate rows for {listed(unused)} match no curve and are not used.")
    return frame.iloc[rows]


def _id_text(key: Any) -> str:
    """Lets 7, 7.0 and "7" match, and keeps "007" apart from them."""
    return str(int(key)) if isinstance(key, float) and key.is_integer() else str(key)


def from_columns(
    frame: pd.DataFrame, names: Sequence[Any], codes: np.ndarray, ids: np.ndarray
) -> pd.DataFrame:
    """One row a curve, from columns of a long table. A value may be given once or on every row."""
    columns: Mapping[Any, pd.Series] = {name: column(frame, name, "covariate") for name in names}
    for name, values in columns.items():
        for code in np.flatnonzero(values.groupby(codes).nunique() > 1)[:1]:
            raise InputError(
                f"The covariate {name!r} changes within curve {quoted(ids[code])}: "
                f"{listed(values[codes == code].dropna().unique())}. It must be constant."
            )
    return pd.DataFrame({name: values.groupby(codes).first() for name, values in columns.items()})
