"""Configs: a model's settings, priors, fixed values and run length, from TOML or from flags."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fmodels.errors import InputError, suggest
from fmodels.models.registry import kind_and_function
from fmodels.toml import FORMAT_VERSION as FORMAT_VERSION
from fmodels.toml import read_toml as read_toml

RUN_OPTIONS = ("chains", "warmup", "draws", "thin", "seed", "chain_method")
_TABLES = ("settings", "priors", "fixed", "run")


@dataclass(frozen=True)
class Config:
    """One fit, apart from its data."""

    model: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)

    def updated(self, entries: Mapping[str, Any]) -> "Config":
        """With tables merged in, or single entries named `n_basis`, `seed` or `fixed.noise_var`."""
        config = self
        for name, value in entries.items():
            if name in _TABLES:
                if not isinstance(value, Mapping):
                    raise InputError(f"{name} must be a table, [{name}]; got {value!r}.")
                config = config.updated({f"{name}.{key}": item for key, item in value.items()})
            elif name == "model":
                config = replace(config, model=str(value))
            else:
                config = config._with_entry(name, value)
        return config

    def build(self, function: Any = None) -> Any:
        """The model, with its settings checked."""
        if self.model is None:
            raise InputError('The config names no model. Add a line such as model = "repulsive".')
        kind, function = kind_and_function(self.model, function)
        settings, edits = dict(self.settings), {"priors": self.priors, "fixed": self.fixed}
        if analysis := settings.pop("as_published", None):
            if not hasattr(kind, "as_published"):
                raise InputError(f"The model {self.model!r} is from no paper. Drop as_published.")
            chosen = {} if analysis is True else {"analysis": analysis}
            return kind.as_published(model=function, **settings | edits | chosen)
        kind._settings_class._parse(settings, (*_TABLES, *RUN_OPTIONS, "as_published"))
        return kind(model=function, **edits, **settings)

    def _with_entry(self, name: str, value: Any) -> "Config":
        table, _, key = name.rpartition(".")
        table = table or ("run" if key in RUN_OPTIONS else "settings")
        if table not in _TABLES:
            raise InputError(f"In {name!r}, there is no table {table!r}. {suggest(table, _TABLES)}")
        if table == "run" and key not in RUN_OPTIONS:
            raise InputError(f"There is no run option {key!r}. {suggest(key, RUN_OPTIONS)}")
        # TOML has no null.
        value = None if isinstance(value, str) and value.lower() == "none" else value
        return replace(self, **{table: getattr(self, table) | {key: value}})


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Entries from NAME=VALUE, where the value is TOML or else plain text."""
    entries = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not name:
            raise InputError(f"--set takes NAME=VALUE, such as n_basis=10; got {assignment!r}.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, ValueError):
            value = text
        entries[name] = text if name.endswith("formula") and not isinstance(value, str) else value
    return entries
