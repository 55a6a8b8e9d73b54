"""`Curves`, the data that every model takes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from fmodels.data import _adapters, _build, _covariates, _dataset, _time
from fmodels.data._checks import check_curves
from fmodels.data._columns import listed, texts, uncoded
from fmodels.data._describe import facts
from fmodels.data._fields import CurveFields
from fmodels.errors import InputError, suggest
from fmodels.style import styled

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Curves(CurveFields):
    """Curves with one or more channels, each on its own times. Make them with a `from_` method.

    Attributes:
        ids: One label a curve, in order of first appearance.
        time: (curve, point), sorted, and padded with NaN at the end of shorter curves.
        values: (curve, point, channel), with NaN where a value is missing.
        channels: The name of each channel.
        covariates: One row a curve, indexed by id, or None.
        time_name: What the data calls its time.
        time_origin: For dated data, the moment from which `time` counts days.
    """

    def __post_init__(self) -> None:
        own = vars(self)
        own["ids"] = np.array(uncoded(pd.Series(self.ids)).to_numpy())
        own["time"] = np.array(self.time, dtype=float)
        own["values"] = np.array(self.values, dtype=float)
        own["channels"] = tuple(str(name) for name in self.channels)
        check_curves(self)
        width = np.isfinite(self.time).sum(axis=1).max()
        own["time"], own["values"] = self.time[:, :width], self.values[:, :width]
        for array in (self.ids, self.time, self.values):
            array.flags.writeable = False
        if self.covariates is not None:
            own["covariates"] = _covariates.by_position(self.covariates, self.ids)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        curve: str = "curve",
        time: str = "time",
        value: str | Sequence[str] = "value",
        channel: str | None = None,
        covariates: pd.DataFrame | Sequence[str] | None = None,
    ) -> Self:
        """From a long table with one row an observation.

        Several `value` columns are channels; so are the labels in the `channel` column, which is
        the column "channel" if there is one. `covariates` is a table matched by id (its column
        `curve`, or its index), or the names of columns of `frame` that are constant in a curve.
        """
        has_default = "channel" in getattr(frame, "columns", ()) and isinstance(value, str)
        if channel is None and has_default and "channel" not in (curve, time, value):
            channel = "channel"
        return cls(**_build.frame_fields(frame, curve, time, value, channel, covariates))

    @classmethod
    def from_arrays(
        cls,
        values: Any,
        time: Any = None,
        covariates: Any = None,
        ids: Any = None,
        channels: Sequence[str] | None = None,
    ) -> Self:
        """From values of shape (curve, time[, channel]), or a list of curves of any lengths.

        `time` is one list for all curves or one list a curve, and 0, 1, 2... if left out.
        Row i of `covariates` belongs to curve i, unless its index holds exactly the given `ids`.
        """
        return cls(**_build.array_fields(values, time, covariates, ids, channels))

    @classmethod
    def from_xarray(
        cls,
        data: "xr.DataArray | xr.Dataset",
        curve: str | None = None,
        time: str | None = None,
        channel: str | None = None,
    ) -> Self:
        """From a DataArray, or a Dataset whose variables are channels.

        Dimensions that are not named here are found by their usual names, then by their order.
        Whatever lies along the curve dimension alone is a covariate.
        """
        return cls(**_adapters.xarray_fields(data, curve, time, channel))

    @classmethod
    def from_skfda(cls, data: Any, time: Any = None, covariates: Any = None) -> Self:
        """From a scikit-fda FDataGrid or FDataIrregular, or an FDataBasis evaluated at `time`."""
        return cls(**_adapters.skfda_fields(data, time, covariates))

    @classmethod
    def _from_dataset(cls, dataset: "xr.Dataset") -> Self:
        """The inverse of `_to_dataset`."""
        return cls(**_dataset.dataset_fields(dataset))

    def _to_dataset(self) -> "xr.Dataset":
        """A lossless form that NetCDF can store."""
        return _dataset.to_dataset(self)

    def to_frame(self) -> pd.DataFrame:
        """The columns curve, time, channel and value, with a row for missing values too."""
        is_point = np.broadcast_to(np.isfinite(self.time)[..., None], self.values.shape)
        rows, points, channels = np.nonzero(is_point)
        return pd.DataFrame(
            {
                "curve": self.ids[rows],
                "time": self.user_time(self.time[rows, points]),
                "channel": np.array(self.channels, dtype=object)[channels],
                "value": self.values[is_point],
            }
        )

    def to_xarray(self) -> "xr.Dataset":
        """A variable for each channel, and the covariates as coordinates. `from_xarray` reads it.

        Its dimensions are curve and time; or curve and point, if the curves have their own times.
        """
        return _adapters.to_xarray(self)

    def to_skfda(self) -> Any:
        """A scikit-fda FDataGrid; or an FDataIrregular, if there are gaps or own times."""
        return _adapters.to_skfda(self)

    @styled
    def plot(self, by: str | None = None) -> "Figure":
        """Up to 400 curves of each group, in a panel for each of up to 12 channels.

        Args:
            by: A covariate to colour them by. One with many values is cut into thirds.
        """
        # Matplotlib is slow to import, and reading data does not need it.
        from fmodels.data._figure import curves_figure

        return curves_figure(self, by)

    def user_time(self, time: Any) -> Any:
        """Floats on the scale of `self.time` as the data gave them: numbers, or dates."""
        return _time.to_user(time, self.time_origin)

    def numeric_time(self, time: Any) -> Any:
        """The inverse of `user_time`."""
        return _time.to_numeric(time, self.time_origin)

    def select(self, which: Any) -> Self:
        """The curves with these ids, in this order, or those where a boolean mask is true."""
        wanted = pd.Index(which if pd.api.types.is_list_like(which) else [which])
        if wanted.inferred_type == "boolean":
            if len(wanted) != len(self):
                raise InputError(f"The mask has {len(wanted)} entries for {len(self)} curves.")
            rows = np.flatnonzero(wanted.to_numpy(dtype=bool))
        else:
            rows = pd.Index(self.ids).get_indexer(wanted)
            if (rows < 0).any():
                unknown = listed(wanted[rows < 0])
                raise InputError(f"There is no curve {unknown}. The ids are {listed(self.ids)}.")
        return replace(
            self,
            ids=self.ids[rows],
            time=self.time[rows],
            values=self.values[rows],
            covariates=None if self.covariates is None else self.covariates.iloc[rows],
            _varying={name: each[rows] for name, each in self._varying.items()},
        )

    def select_channels(self, names: str | Sequence[str]) -> Self:
        """The same curves with only these channels, in this order."""
        wanted = texts(names)
        if not wanted:
            raise InputError(f"Name at least one of the channels {list(self.channels)}.")
        columns = [self._channel_column(name) for name in wanted]
        channels = tuple(self.channels[column] for column in columns)
        return replace(self, values=self.values[..., columns], channels=channels)

    def between(self, first: Any, last: Any) -> Self:
        """The same curves at their times from `first` to `last`, both included."""
        try:
            kind = float if self.time_origin is None else pd.Timestamp
            low, high = self.numeric_time([kind(first), kind(last)])
        except (TypeError, ValueError):
            like = self.user_time(self.domain[0])
            raise InputError(f"{first!r} and {last!r} must be times such as {like}.") from None
        inside = (self.time >= low) & (self.time <= high)
        if not inside.any():
            raise InputError(f"No time lies between {first} and {last}.")
        order = np.argsort(~inside, axis=1, kind="stable")
        time = np.take_along_axis(np.where(inside, self.time, np.nan), order, axis=1)
        values = np.where(inside[..., None], self.values, np.nan)
        return replace(self, time=time, values=np.take_along_axis(values, order[..., None], axis=1))

    def with_values(self, values: Any) -> Self:
        """The same curves with other values. Those that fall on the padding are ignored."""
        values = np.array(values, dtype=float)
        values = values[..., None] if values.ndim == 2 else values
        if values.shape == self.values.shape:
            values[np.isnan(self.time)] = np.nan
        return replace(self, values=values)

    def derivative(
        self, order: int = 1, *, smooth: bool = True, period: float | None = None
    ) -> Self:
        """The same curves and gaps with each channel's derivative, per unit of time or per day.

        Args:
            order: 1, 2 or 3. A curve needs one point more than this.
            smooth: Whether to use smoothing splines, with one amount of smoothing for each channel
                that is chosen from the data, or else splines through every value.
            period: The time after which the curves repeat, if they do.
        """
        # SciPy's splines are slow to import, and reading data does not need them.
        from fmodels.data._derivative import derivative_values

        return replace(self, values=derivative_values(self, order, smooth, period))

    def equals(self, other: object) -> bool:
        """Whether `other` holds the same data under the same names."""
        if not isinstance(other, Curves):
            return False
        mine, theirs = self.covariates, other.covariates
        return (
            self.ids.tolist() == other.ids.tolist()
            and (self.channels, self.time_name) == (other.channels, other.time_name)
            and self.time_origin == other.time_origin
            and np.array_equal(self.time, other.time, equal_nan=True)
            and np.array_equal(self.values, other.values, equal_nan=True)
            and (theirs is None if mine is None else mine.equals(theirs))
        )

    def describe(self) -> str:
        """A few lines that say what was read."""
        return "\n".join(f"{heading:<11}{text}" for heading, text in facts(self))

    def _channel_column(self, name: str) -> int:
        """Letter case counts only where it tells two channels apart."""
        if name in self.channels:
            return self.channels.index(name)
        folded = [channel.casefold() for channel in self.channels]
        if folded.count(name.casefold()) != 1:
            raise InputError(f"There is no channel {name!r}. {suggest(name, self.channels)}")
        return folded.index(name.casefold())

    def _digest(self) -> str:
        """Equal for equal data, in any process."""
        table = "" if self.covariates is None else self.covariates.to_csv(lineterminator="\n")
        text = repr((self.ids.tolist(), self.channels, str(self.time_origin), table))
        arrays = self.time, self.values, *self._varying.values()
        numbers = (np.nan_to_num(array, nan=np.inf).tobytes() for array in arrays)
        return hashlib.sha256(b"".join(numbers) + text.encode()).hexdigest()

    def __len__(self) -> int:
        return self.n_curves

    def __repr__(self) -> str:
        covariates = "" if self.covariates is None else f"; covariates {listed(self.covariates)}"
        sizes = f"{self.n_curves} curves of up to {self.time.shape[1]} points"
        return f"<Curves: {sizes}; channels {listed(self.channels)}{covariates}>"

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">'
        rows = (f"<tr><th>{name}</th>{cell}{escape(text)}</td></tr>" for name, text in facts(self))
        # The classes stop notebooks from typesetting text between dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
