"""Open a file of any supported kind. Its first bytes tell which, as extensions can be wrong."""

import re
from pathlib import Path

from fmodels.data._reading.archives import open_archive
from fmodels.data._reading.arrays import from_variables
from fmodels.data._reading.grid import Grid
from fmodels.data._reading.options import Options
from fmodels.data._reading.stores import open_store
from fmodels.data._reading.text import decode, delimited_grid, is_binary
from fmodels.data._reading.unpacking import unpacked
from fmodels.data._reading.workbook import workbook_grid
from fmodels.data.curves import Curves
from fmodels.errors import InputError

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_EXPORT = "Export its numbers as CSV, Excel, Parquet, .npy, .mat, .rds or .dta"
_UNREAD = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never opened. {_EXPORT}",
    rb"\x89HDF|CDF\x01": "HDF5 or NetCDF. Open it with xarray, and use Curves.from_xarray",
    rb"\x02\x50": "C3D. Export the markers as TRC or CSV, as Mokka or ezc3d can",
    rb"\W{0,4}100,NEM1[23],": "NEM12 meter data. Export it as CSV, as nemreader can",
    rb"\W{0,4}##TITLE ?=.*##JCAMP": "JCAMP-DX. Export the spectra as CSV, as jcamp can",
    rb".*<GraphPadPrismFile": "from GraphPad Prism. Export the table as CSV, by File > Export",
    rb"%PDF|\x89PNG|\xff\xd8\xff": f"a PDF or a picture. {_EXPORT}",
    rb"SQLite format": f"a database. {_EXPORT}",
}


def open_file(path: Path, options: Options, as_table: bool = False) -> Grid | Curves:
    """A table as a grid of text; or curves, if the format itself says where they are."""
    raw = unpacked(path)
    if (variables := open_store(raw, options)) is not None:
        return from_variables(variables, options, as_table)
    if raw.startswith(_WORKBOOK_MARKS):
        return workbook_grid(raw, options)
    if options.sheet is not None and not options.for_covariates:
        raise InputError("A sheet was named, but this file is not a workbook.")
    kind = next((kind for mark, kind in _UNREAD.items() if re.match(mark, raw[:999], re.S)), None)
    if kind or is_binary(raw):
        raise InputError(f"The file is {kind or f'binary, of an unknown kind. {_EXPORT}'}.")
    found = open_archive(text := decode(raw, options), options)
    return delimited_grid(text) if found is None else found
