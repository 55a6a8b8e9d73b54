"""The tables and arrays, by name, of the files of statistics packages. Nothing is unpickled."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fmodels.data._names import key, rank
from fmodels.data._reading.grid import require_cells
from fmodels.data._reading.options import Options
from fmodels.errors import InputError
from fmodels.memory import require_memory

_BYTES_A_NUMBER = 80


def open_store(raw: bytes, options: Options) -> dict[str, Any] | None:
    """The variables of a file of one of these kinds, or None."""
    for kind, (mark, read) in _KINDS.items():
        if re.match(mark, raw[:200], re.S):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return dict(_flattened(read(io.BytesIO(raw), options)))
            except InputError:
                raise
            except Exception as error:  # these libraries raise nearly anything on a damaged file
                raise InputError(f"The {kind} file is damaged, or not supported: {error}") from None
    return None


def _flattened(found: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(found, Mapping):
        for part, inner in found.items():
            if not str(part).startswith(("__", "#")):
                yield from _flattened(inner, f"{name}.{part}" if name else str(part))
    elif not isinstance(found, np.ndarray) or found.size:
        yield name or "data", found


def _parquet(file: io.BytesIO, _: Options) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    opened = ParquetFile(file)
    require_cells(opened.metadata.num_rows * opened.metadata.num_columns)
    return opened.read().to_pandas()


def _labelled(kind: str, file: io.BytesIO, options: Options) -> pd.DataFrame:
    """Codes become their labels, but times keep their numbers."""
    import pyreadstat

    raw, is_stata = file.getvalue(), kind == "dta"
    frame, about = getattr(pyreadstat, f"read_{kind}")(file, metadataonly=is_stata)
    # pandas knows more of Stata's kinds of date.
    frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False) if is_stata else frame
    for name, labels in about.variable_value_labels.items():
        is_time = key(name) == key(options.time) if options.time else rank(name, "time") is not None
        if not is_time and frame[name].isin(labels).any():
            frame[name] = frame[name].astype(object).replace(labels).astype("category")
    return frame


def _numpy(file: io.BytesIO, _: Options) -> Any:
    try:
        found = np.load(file, allow_pickle=False)
        return found if isinstance(found, np.ndarray) else dict(found)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
    raise InputError("The file holds Python objects, which are never unpickled. Save numbers.")


def _matlab(file: io.BytesIO, _: Options) -> Any:
    from scipy.io import loadmat, whosmat

    _require_numbers(sum(np.prod(each[1], dtype=float) for each in whosmat(file)))
    return {name: _plain(each) for name, each in loadmat(file).items()}


def _plain(array: Any) -> Any:
    """MATLAB's arrays have at least two axes, its text is padded, and its structs are arrays."""
    if not isinstance(array, np.ndarray):
        return array
    if array.dtype.names:
        records = [{name: _plain(each[name]) for name in array.dtype.names} for each in array.flat]
        return records[0] if len(records) == 1 else records
    if array.dtype == object:
        array = np.fromiter(map(_plain, array.flat), object, array.size).reshape(array.shape)
    array = np.char.rstrip(array) if array.dtype.kind == "U" else array
    return np.squeeze(array)[()] if array.ndim < 3 else array


def _matlab_hdf5(file: io.BytesIO, _: Options) -> Any:
    import h5py

    def opened(item: Any) -> Any:
        if isinstance(item, h5py.Group):
            return {name: opened(item[name]) for name in item if name[0] != "#"}
        if item.external or item.is_virtual:
            raise InputError(f"The variable {item.name!r} is kept in another file.")
        _require_numbers(item.size)
        array: Any = np.empty(0) if item.attrs.get("MATLAB_empty") else np.atleast_2d(item[()]).T
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            array = np.array(["".join(map(chr, row)) for row in array] or [""])
        elif array.dtype == object:
            return np.squeeze(np.frompyfunc(lambda link: opened(item.file[link]), 1, 1)(array))[()]
        return _plain(array)

    with h5py.File(file) as root:
        return opened(root)


def _r(file: io.BytesIO, _: Options) -> Any:
    import rdata

    def table(x: Any, index: Any = None) -> pd.DataFrame:
        names = np.asarray(x[x.dims[1]]) if hasattr(x, "dims") else None
        return pd.DataFrame(np.asarray(x), index, names).rename(columns=str).rename_axis("time")

    def frame(columns: Any, attributes: Any) -> pd.DataFrame:
        """As rdata makes it, but a matrix becomes several columns, which keep their own names."""
        matrices = {name: table(x) for name, x in columns.items() if getattr(x, "ndim", 1) == 2}
        counts = Counter([*columns, *(label for matrix in matrices.values() for label in matrix)])
        numbered = [name for name, x in matrices.items() if x.columns.str.contains(r"\d").all()]
        spread, is_several = {}, len(numbered) > 1
        for name, x in columns.items():
            for label, column in matrices[name].items() if name in matrices else [(name, x)]:
                if name in matrices and (counts[label] > 1 or (is_several and name in numbered)):
                    label = name + "=" + re.sub(r"^[A-Za-z]+(?=\d)|(?<=\d) ?nm$", "", label)
                spread[label] = column.to_numpy() if name in matrices else column
        found = rdata.conversion.dataframe_constructor(spread, attributes)
        return found if found.index.dtype.kind in "OU" else found.reset_index(drop=True)

    makers = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "data.frame": frame,
        "mts": lambda x, own: table(x, own["tsp"][0] + np.arange(len(x)) / own["tsp"][2]),
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s", utc=True),
    }
    raw = file.getvalue()
    parsed = rdata.parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
    return rdata.conversion.convert(parsed, makers, default_encoding="utf-8")


def _require_numbers(count: float) -> None:
    require_memory(_BYTES_A_NUMBER * count, f"The file has {count:,.0f} numbers. Save fewer.")


_KINDS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "Parquet": (rb"PAR1\x15", _parquet),
    "Feather": (rb"ARROW1\0\0", lambda file, _: pd.read_feather(file)),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", partial(_labelled, "dta")),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", partial(_labelled, "sas7bdat")),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB(RARY|V8)", partial(_labelled, "xport")),
    "SPSS": (rb"\$FL[23]", partial(_labelled, "sav")),
    "NumPy": (rb"\x93NUMPY|PK\x03\x04.{26}[^/\0]+\.npy", _numpy),
    "MATLAB 7.3": (rb"MATLAB 7\.3 MAT-file", _matlab_hdf5),
    "MATLAB": (rb"MATLAB 5\.0 MAT-file", _matlab),
    "R": (rb"(RD[XAB][23]\r?\n)?([XB]\n[\0\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)", _r),
}
