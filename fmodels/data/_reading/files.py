"""Open a file of any supported kind. Its first bytes tell which, as extensions can be wrong."""

import re
from pathlib import Path

from fmodels.data._reading import archives, arrays, stores, text, unpacking, workbook
from fmodels.data._reading.grid import Grid
from fmodels.data._reading.options import Options
from fmodels.data.curves import Curves
from fmodels.errors import InputError

_EXPORT = "Export its numbers as CSV, Excel, Parquet, .npy, .mat, .rds or .dta"
_UNREAD = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never opened. {_EXPORT}",
    rb"\x89HDF|CDF\x01": "HDF5 or NetCDF. Open it with xarray, and use Curves.from_xarray",
    rb"\x02\x50": "C3D. Export the markers as TRC or CSV, as Mokka or ezc3d can",
    rb"\W{0,4}100,NEM1[23],": "NEM12 meter data. Export it as CSV, as nemreader can",
    rb"\W{0,4}##TITLE ?=.*##JCAMP": "JCAMP-DX. Export the spectra as CSV, as jcamp can",
    rb".*<GraphPadPrismFile": "from GraphPad Prism. Export the table as CSV, by File > Export",
    rb"%PDF|\x89PNG|\xff\xd8\xff|SQLite format": f"a database, a PDF or a picture. {_EXPORT}",
}


def open_file(path: Path, options: Options, as_table: bool = False) -> Grid | Curves:
    """A table as a grid of text; or curves, if the format itself says where they are."""
    raw = unpacking.unpacked(path)
    if (variables := stores.open_store(raw, options)) is not None:
        return arrays.from_variables(variables, options, as_table)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # .xlsx or .ods; .xls
        return workbook.workbook_grid(raw, options)
    if options.sheet is not None and not options.for_covariates:
        raise InputError("A sheet was named, but this file is not a workbook.")
    kind = next((kind for mark, kind in _UNREAD.items() if re.match(mark, raw[:999], re.S)), None)
    if kind or text.is_binary(raw):
        raise InputError(f"The file is {kind or f'binary, of an unknown kind. {_EXPORT}'}.")
    found = archives.open_archive(decoded := text.decode(raw, options), options)
    return text.delimited_grid(decoded) if found is None else found
