"""Writing results without losing any."""

import os
import tempfile
from pathlib import Path

import pandas as pd

from fmodels.errors import InputError
from samplers.files import atomically

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Create the file's folder and prove that it takes files."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {path.parent}: {error.strerror}. Choose another folder."
        ) from None
    return path


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table in which no text can run as a spreadsheet formula."""
    safe = table.copy()
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]) and safe[column].dtype.kind != "M":
            codes, names = pd.factorize(safe[column], use_na_sentinel=False)
            safe[column] = pd.Index([_inert(name) for name in names], dtype=object)[codes]
    with atomically(path) as partial:
        safe.rename(columns=_inert).to_csv(partial, index=False, encoding="utf-8")


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or not cell.startswith(_FORMULA_STARTS):
        return cell
    return cell if pd.notna(pd.to_numeric(cell, errors="coerce")) else f"'{cell}"
