"""Read numbers as people write them, and never guess what 1,234 means."""

import numpy as np
import pandas as pd

from fmodels.data._reading.grid import TEXT, matches
from fmodels.data._reading.options import option
from fmodels.data._reading.table import Cells
from fmodels.errors import InputError

# These mean "missing" in any column. The others may be categories, so they do only among numbers.
MISSING = ("", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat", "\\n")
_NO_NUMBER = ("none", "nil", "missing", "n.a.", "-nan", "#na", "..", "--", *".?-\u2013\u2014")
_SIGNS = {chr(0xFF01 + offset): chr(0x21 + offset) for offset in range(94)}  # full-width forms
_SIGNS |= dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\xa0\u2009\u202f\u2019", " ")
_OTHER_MARK = {".": ",", ",": "."}


def _fits(cells: pd.Series | list[str]) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """The cells in plain signs; and by decimal mark, which of them are numbers."""
    text, fits = pd.Series(cells, dtype=TEXT), {}
    text = text if matches(text, "[ -~]*").all() else text.str.translate(str.maketrans(_SIGNS))
    text = text.str.lower()
    for mark, other in _OTHER_MARK.items():
        grouped = rf"[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+(?:[{mark}][0-9]*)?"
        plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
        fits[mark] = matches(text, f"[-+]?(?:{plain}|{grouped}|inf|infinity)")
    return text, fits


def is_missing(cells: Cells, codes: tuple[str, ...] = MISSING + _NO_NUMBER) -> np.ndarray:
    """Which cells are a usual spelling of missing, or one of the user's."""
    own = [code.strip().lower() for code in cells.table.options.missing]
    return cells.text.str.lower().isin([*codes, *own]).to_numpy(dtype=bool)


def is_number(text: pd.Series | list[str]) -> np.ndarray:
    return np.logical_or(*_fits(text)[1].values())


def numeric_share(cells: Cells) -> float:
    """The share of numbers in the cells that are not missing, or 0 if all are."""
    present = cells.text[~is_missing(cells)]
    return float(is_number(present).mean()) if len(present) else 0.0


def parse_numbers(cells: Cells, finite: str = "") -> np.ndarray:
    """Floats, with NaN for what is missing. `finite` names what they are, if they must be."""
    (text, fits), is_absent = _fits(cells.text), is_missing(cells)

    def refuse(at: int, fault: str) -> InputError:
        code = option("missing", cells.text.iloc[at])
        return InputError(f"{fault}. Correct it, or if it stands for a missing value, pass {code}.")

    for at in np.flatnonzero(~fits["."] & ~fits[","] & ~is_absent)[:1]:
        if text.iloc[at].startswith("="):
            remedy = "Open the file in a spreadsheet program and save it, which computes it."
            raise InputError(f"{cells.show(at)} is a formula with no stored value. {remedy}")
        raise refuse(at, f"{cells.show(at)} is not a number")
    fits = {mark: fit | is_absent for mark, fit in fits.items()}
    mark = _decimal_mark(cells, text.mask(is_absent, ""), fits)
    digits = text.mask(is_absent, "nan").str.replace(f"[{_OTHER_MARK[mark]} ']", "", regex=True)
    numbers = digits.str.replace(",", ".").to_numpy(dtype=object).astype(float)
    own_codes = [code.replace(",", ".") for code in cells.table.options.missing]
    numbers[np.isin(numbers, pd.to_numeric(own_codes, errors="coerce"))] = np.nan
    for at in np.flatnonzero(np.isinf(numbers))[: bool(finite)]:
        raise refuse(at, f"The {finite} {cells.show(at)} is infinite")
    return numbers


def _decimal_mark(cells: Cells, text: pd.Series, fits: dict[str, np.ndarray]) -> str:
    """The mark that fits every cell. Where both do, as in 1,234, look further or ask."""
    table, possible = cells.table, [mark for mark, fit in fits.items() if fit.all()]
    separator, used = table.grid.separator, [x for x in ".," if text.str.contains(f"[{x}]").any()]
    if not possible:
        point, comma = (cells.show(int(fits[mark].argmin())) for mark in ",.")
        remedy = "Write them alike" + ("" if separator else f", or pass {option('decimal', ',')}")
        raise InputError(f"{point} has a decimal point, but {comma} has a decimal comma. {remedy}.")
    if len(possible) == 1 or not used:
        return possible[0]
    if table.options.decimal or (used == ["."] and separator in (",", None)):
        return table.options.decimal or "."
    # Another column may confirm a decimal mark. It is too little to turn 1,234 into thousands.
    fits = _fits(table.block(*table.names).text)[1]
    seen = {mark for mark, other in _OTHER_MARK.items() if (fits[mark] & ~fits[other]).any()}
    if len(used) == 1 and (seen == set(used) or (used == ["."] and separator != ";" and not seen)):
        return used[0]
    cell = cells.show(int(text.str.contains(used[-1], regex=False).to_numpy(bool).argmax()))
    remedy = f"Name the decimal mark with {option('decimal', ',')} or {option('decimal', '.')}."
    raise InputError(f"{cell} is ambiguous: {used[-1]!r} may mark decimals or thousands. {remedy}")
