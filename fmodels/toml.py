"""TOML files that people write: configs and layouts."""

import tomllib
from pathlib import Path
from typing import Any

from fmodels.errors import InputError

FORMAT_VERSION = 1


def read_toml(path: Path) -> dict[str, Any]:
    """The file's entries, less its optional `format` version."""
    try:
        raw = path.read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        entries = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text needs quotes.") from None
    version = entries.pop("format", FORMAT_VERSION)
    if not isinstance(version, int):
        raise InputError(f"In {path}, format must be a whole number without quotes, such as 1.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version!r}, from a newer release. Upgrade fmodels.")
    return entries
