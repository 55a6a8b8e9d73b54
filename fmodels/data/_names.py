"""The usual names for the columns of a table of curves."""

import re
from functools import lru_cache
from typing import Any

# For each role, groups of names from the surest to the least sure.
USUAL_NAMES = {
    "curve": (
        "curve curveid",
        "id subject subjectid subj subjid usubjid patient patientid participant participantid "
        "individual person personid child childid animal animalid player pid",
        "series seriesid uniqueid sample sampleid unit station stationid gene sensor name",
        "site country city location",
    ),
    "time": (
        "time t",
        "date datetime timestamp ds age day days week weeks month months year years hour hours "
        "minute minutes second seconds argvals wavelength frequency",
        "x visit visitnum timepoint eventname redcapeventname",
    ),
    "value": ("value values y", "val response measurement outcome obs reading"),
    "channel": ("channel", "variable var measure component dimension signal"),
}
_UNITS = (
    "ms s sec secs seconds min mins minutes h hr hrs hours d day days wk weeks mo months "
    "y yr yrs year years utc"
)
_RANKS = {
    role: {name: index for index, group in enumerate(groups) for name in group.split()}
    for role, groups in USUAL_NAMES.items()
}
_LETTER = re.compile("[A-Za-z]")
_LONGEST_NAME = 200


def key(name: Any) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


@lru_cache(maxsize=2**19)
def rank(name: Any, role: str) -> int | None:
    """How sure it is that `name` has `role`, 0 being the surest. A unit in brackets is ignored."""
    if len(str(name)) > _LONGEST_NAME or not _LETTER.search(str(name)):
        return None
    bare = key(re.sub(r"[(\[].*[)\]]\s*$", "", str(name)))
    groups = USUAL_NAMES[role]
    if bare in _RANKS[role]:
        return _RANKS[role][bare]
    words = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", str(name))
    is_id = role == "curve" and words[-1].lower() == "id"  # mouse_id
    is_time = role == "time" and words[0].lower() in ("time", "age") and len(words) == 2  # time_s
    return len(groups) if is_id or (is_time and words[1].lower() in _UNITS.split()) else None


def role_of(name: Any) -> str | None:
    """The role that a column or dimension called `name` usually has."""
    return next((role for role in USUAL_NAMES if rank(name, role) is not None), None)
