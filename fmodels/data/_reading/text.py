"""From the bytes of a text file to its cells."""

import codecs
import csv
import io
import re
import unicodedata

from fmodels.data._reading.grid import Grid, require_cells
from fmodels.data._reading.options import Options, option
from fmodels.errors import InputError, warn

_SEPARATORS = "\t;|,"  # commas last: they also stand in numbers, between the other separators
_INVISIBLE = re.compile("[\0\x1a\u200b\ufeff]|\x1b\\[[0-9;]*m")
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}  # they start like UTF-16's
_MARKS |= {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16", codecs.BOM_UTF8: "utf-8-sig"}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# Western text has a few accents in words of plain letters, and some common signs.
_WESTERN = "(?<=[A-Za-z])[À-ÿŒœŠšŽž]{1,2}|[À-ÿŒœŠšŽž]{1,2}(?=[A-Za-z])"
_WESTERN += "|(?<![^\0-\x7f])[°µ²³±€£\xa0\u2013\u2019](?![^\0-\x7f])"


def decode(raw: bytes, options: Options) -> str:
    """By the byte-order mark, else the user's encoding, else UTF-8, else plainly Western text."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    as_utf8 = raw.decode("utf-8", errors="ignore")
    # For covariates, the user's encoding was most likely meant for the other file.
    given = None if options.for_covariates and as_utf8.encode() == raw else options.encoding
    encoding = marked or given or _unmarked_utf16(raw) or "utf-8"
    try:
        return raw.decode(encoding)
    except LookupError:
        raise InputError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeError as error:
        at = getattr(error, "start", 0)
    fault = f"Line {len(raw[: at + 1].splitlines())} is not {encoding} text, at {raw[at:][:8]!r}"
    remedy = f"as in {option('encoding', 'cp1250')}. Others are cp1251, cp1252, gbk, cp932, cp949"
    text, is_unknown = raw.decode("cp1252", errors="replace"), encoding == "utf-8" and not given
    if not (is_unknown and as_utf8.isascii() and re.sub(_WESTERN, "", text).isascii()):
        raise InputError(f"{fault}. Save the file as UTF-8, or name its encoding, {remedy}.")
    reading = f"read as Western European (cp1252): {text[max(at - 10, 0) : at + 10]!r}"
    warn(f"{fault}, so it is {reading}. If letters look wrong, name the code page, {remedy}.")
    return text


def is_binary(raw: bytes) -> bool:
    """Whether no encoding would make text of these bytes."""
    head = raw[:4096].rstrip(b"\0")
    if raw.startswith(tuple(_MARKS)):
        return False
    if wide := _unmarked_utf16(raw):
        text = head.decode(wide, errors="replace")
        return 2 * sum(" " <= letter <= "~" for letter in text) < len(text)
    is_garbled = b"\0" in head and "\ufffd" in head[:-4].decode(errors="replace")
    return bool(raw and not head) or len(_CONTROL.findall(head)) > len(head) / 100 or is_garbled


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits and separators leave every other byte of UTF-16 at zero."""
    excess = raw[:400:2].count(0) - raw[1:400:2].count(0)
    return f"utf-16-{'be' if excess > 0 else 'le'}" if 4 * abs(excess) > len(raw[:400]) else None


def delimited_grid(text: str) -> Grid:
    require_cells(max(map(text.count, "\n\r")) + max(map(text.count, _SEPARATORS)))
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    lines = io.StringIO(text, newline=None).readlines()
    lines = ["\n" if line.startswith("```") else line for line in lines]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], flags=re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _find_separator(lines[:200])
    if separator == " ":
        require_cells(len(lines) + text.count(" ") - text.count("  "))
        lines = [line.removeprefix("# ").strip() + "\n" for line in lines]
    # Padding after a closing quote is harmless, but strict parsing would refuse it.
    padding = re.compile(f'(?<=[^"{re.escape(separator)}]") +(?={re.escape(separator)}|$)')
    source = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            rows.append(tuple(row))
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        if "field limit" in str(error) and reader.line_num == starts[-1]:
            fault = f"has a cell of over {csv.field_size_limit():,} characters"
            raise InputError(f"Line {starts[-1]} {fault}. Shorten or remove it.") from None
        raise InputError(f"Line {starts[-1]} has a stray or unclosed quote ({error}).") from None
    return Grid.of(rows, starts[:-1], separator=separator)


def _find_separator(lines: list[str]) -> str:
    """The one that stands outside quotes in the most lines, or else spaces."""
    bare = re.sub(r'"[^"]*"', "q", "".join(lines)).split("\n")
    bare = [line for line in bare if line.strip()]
    bare = [line for line in bare if not line.startswith("#")] or bare
    counts = {mark: sum(mark in line for line in bare) for mark in _SEPARATORS}
    best = max(counts, key=counts.__getitem__)
    is_everywhere_below = len(bare) > 1 and all(best in line for line in bare[-2:])
    # An instrument's notes may fill more lines than its table.
    is_a_table = sum(line.count(best) > 2 for line in bare) > 2
    return best if is_everywhere_below or is_a_table or 2 * counts[best] >= len(bare) else " "
