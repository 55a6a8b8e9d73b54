"""The bytes of a file, unpacked, within a limit that a small archive cannot get round."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from fmodels.data._columns import listed
from fmodels.errors import InputError
from fmodels.memory import memory_limit

MOST_UNPACKED = 1e9
_COPIES = 8  # reading holds a file this many times over, as bytes, text and lines
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"\xfd7zXZ\x00": lzma, rb"BZh[1-9]1AY&SY": bz2}
_FAULTS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml", "xl/workbook.xml", "xl/workbook.bin"}


def unpacked(path: Path) -> bytes:
    """A workbook or an .npz stays a zip file. Any other must hold one file."""
    limit = min(MOST_UNPACKED, memory_limit() / _COPIES)
    try:
        with path.open("rb") as stream:
            raw = _within(stream, memory_limit() / _COPIES, "has")
        for packer in (packer for mark, packer in _PACKERS.items() if re.match(mark, raw)):
            return _within(packer.open(io.BytesIO(raw)), limit, "unpacks to")
        is_zip = raw[:2] == b"PK" and zipfile.is_zipfile(io.BytesIO(raw))
        return _unzipped(raw, limit) if is_zip else raw
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except _FAULTS as error:
        raise InputError(f"The file cannot be read: {error}.") from None


def _within(stream: Any, limit: float, verb: str) -> bytes:
    found = io.BytesIO()
    while chunk := stream.read(2**24):
        found.write(chunk)
        _check_size(found.tell(), limit, verb)
    return found.getvalue()


def _check_size(size: float, limit: float, verb: str) -> None:
    if size > limit:
        fault = f"The file {verb} more than {limit / 1e6:,.0f} MB, the most that can be read here."
        raise InputError(f"{fault} Split it, or keep fewer rows.")


def _unzipped(raw: bytes, limit: float) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    _check_size(sum(each.file_size for each in archive.infolist()), limit, "unpacks to")
    names = [n for n in archive.namelist() if not (n.endswith("/") or n.startswith("__MACOSX"))]
    if _WORKBOOK_PARTS & set(names) or all(name.endswith(".npy") for name in names):
        return raw
    if len(names) > 1:
        raise InputError(f"The zip file holds {listed(names)}. Unpack it, and name one.")
    return archive.read(names[0])
