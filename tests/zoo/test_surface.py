"""What is public stays public. Add lines to tests/data/surface.txt; never change one."""

import ast
import inspect
import re
from dataclasses import is_dataclass
from importlib import import_module
from importlib.util import find_spec

import fmodels as fm
import samplers
from fmodels.models.membership.results import FeatureChoice
from fmodels.models.registry import MODELS, model_class
from fmodels.results.custom import CustomClusteringFit, CustomFit
from samplers import geweke, mixtures, semi_markov
from tests.support.cases import DATA
from tests.support.editing import RELEASED, released_source

OURS = ("fmodels", "samplers")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith(OURS)


def arguments(name, function):
    """A line for each argument, so that a new one outdates no line."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and not parameter.name.startswith("_"):
            by_name = parameter.kind is parameter.KEYWORD_ONLY
            yield f"{name}({'*' if by_name else place}: {parameter.name})"


def described(name, thing, members=True):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing) and members:
        for parent in filter(is_ours, thing.__mro__):
            for member in {*vars(parent), *inspect.get_annotations(parent)}:
                if not member.startswith("_"):
                    yield from described(f"{name}.{member}", getattr(thing, member, None), False)


def needed_by_a_copy(name, source, function):
    """What a user's copy of model.py imports, and reads from its two arguments."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(OURS):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        if isinstance(node, ast.FunctionDef) and node.name == function:
            for field in re.findall(r"\b(?:data|settings)\.\w+", ast.unparse(node)):
                yield f"{name} function: {field}"


def designs_in(module):
    for member, design in inspect.getmembers(module, inspect.isfunction):
        if design.__module__ == module.__name__ and not member.startswith("_"):
            yield from described(f"{module.__name__}.{member}", design)


def surface():
    for package in (fm, samplers, mixtures, semi_markov):
        for name in package.__all__:
            thing = getattr(package, name)
            yield from described(f"{package.__name__}.{name}", thing, members=package is fm)
            if package is not fm and is_dataclass(thing) and thing is not samplers.Target:
                yield from arguments(f"{package.__name__}.{name}", thing)
    for constructor in ("from_frame", "from_arrays", "from_xarray", "from_skfda"):
        yield from arguments(f"fmodels.Curves.{constructor}", getattr(fm.Curves, constructor))
    yield from described("samplers.geweke.geweke_scores", geweke.geweke_scores)
    yield from arguments("fmodels.Model", fm.Model)
    for kind in (CustomFit, CustomClusteringFit):
        yield from described(kind.__name__, kind)
    yield from described("FeatureChoice", FeatureChoice)
    for name, (family, _) in MODELS.items():
        kind = model_class(name)
        yield from arguments(name, kind)
        yield from described(f"{name} fit", kind._fit_class)
        if find_spec(f"{family}.designs"):
            yield from designs_in(import_module(f"{family}.designs"))
        source = inspect.getsource(inspect.getmodule(kind._stock))
        yield from needed_by_a_copy(name, source, kind._stock.__name__)
        if name in RELEASED:
            yield from needed_by_a_copy(name, released_source(name), RELEASED[name][1])


def test_the_public_surface_is_the_recorded_one():
    recorded = set((DATA / "surface.txt").read_text(encoding="utf-8").splitlines())
    current = set(surface())
    assert sorted(recorded - current) == [], "programs that use these would break"
    assert sorted(current - recorded) == [], "record these, or give them a leading underscore"
