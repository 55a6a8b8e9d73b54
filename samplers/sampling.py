"""From a target and its kernels to draws."""

import hashlib
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution

from samplers.chains import ChainMethod, pick
from samplers.checks import disagreements
from samplers.files import despite_interrupts
from samplers.kernel import Kernel
from samplers.padding import Pad, Rows
from samplers.plan import Plan, make_plan, unchecked_plan
from samplers.progress import progress_bar
from samplers.runner import Budget, Runner
from samplers.schedule import Schedule
from samplers.snapshot import Snapshot
from samplers.staleness import check_same_density, traced_anew_for, with_densities
from samplers.starts import Start
from samplers.sweep import Record, Sweep, record_draw
from samplers.target import Target, Values, as_double
from samplers.tempering import Ladder

_CHUNK_SECONDS = 1.0
_CHECKPOINT_SECONDS = 5.0


@dataclass(frozen=True)
class Recipe:
    """How to sample a model. With no kernels, generic ones serve every site.

    `edited=False` says that the kernels were written for exactly this model. Otherwise their
    check is repeated on the states that the chains visit, which catches an edit that only shows
    in part of the space. `identity` names whatever else must match for a run to be continued.
    The states for the check come from `rough_start`, or else from the `rough` of a `Search`.
    `proven=True` says that tests have made the check, so that `sample` need not compile it. Then
    `pad`, if the kernels allow for absent units, lets runs on similar numbers of them share code.
    `conjugate=False` leaves every continuous site to NUTS: see `make_plan`. With a `ladder`, each
    chain is tempered in parallel, and the kernels are checked at its lowest heat.
    """

    kernels: Sequence[Kernel] = ()
    start: Start | None = None
    schedule: Schedule = Schedule()
    record: Callable[[Target, Values], Record] = record_draw
    conjugate: bool = True
    edited: bool = True
    identity: Mapping[str, str] = field(default_factory=dict)
    rough_start: Start | None = None
    proven: bool = False
    pad: Pad | None = None
    ladder: Ladder | None = None
    _nuts_alone: bool = True

    def plan(self, target: Target, refused: Mapping[Kernel, str] | None = None) -> Plan:
        """The kernels that will serve `target`, each checked against it."""
        with jax.enable_x64():
            return make_plan(
                target.with_heat(as_double(self.ladder.lowest_heat)) if self.ladder else target,
                self.kernels,
                self.rough_start or getattr(self.start, "rough", self.start),
                conjugate=self.conjugate,
                edited=self.edited,
                refused=refused,
                nuts_alone=self._nuts_alone,
            )


@dataclass(frozen=True)
class Run:
    """Draws (chain, draw, ...) by group and name, with the plan and the state to continue from.

    `timing` has the wall and CPU seconds spent on `compile` (checks too) and on `sample`.
    """

    snapshot: Snapshot
    plan: Plan
    timing: dict[str, float]
    complete: bool

    @property
    def posterior(self) -> dict[str, np.ndarray]:
        return self.snapshot.draws.get("posterior", {})

    @property
    def stats(self) -> dict[str, np.ndarray]:
        return self.snapshot.draws.get("stats", {})


def sample(
    target: Target,
    recipe: Recipe = Recipe(),
    budget: Budget = Budget(),
    *,
    progress: bool = False,
    chain_method: ChainMethod = "auto",
    checkpoint: Path | None = None,
    resume: Snapshot | None = None,
    meanwhile: Callable[[], Any] = lambda: None,
) -> Run:
    """Run the chains. Ctrl-C ends the run early, with `complete` false and the draws so far.

    The run is saved to `checkpoint` every few seconds. Continuing from `resume` gives the same
    draws as an unbroken run; only `budget.draws` may differ from the run that made it.
    `meanwhile` is called while the sweep compiles, when a core is often free.
    """
    clock = _Clock()
    if resume is not None and "plan" not in resume.identity:
        recipe = replace(recipe, _nuts_alone=False)
    identity = _identity(target, recipe, budget)
    if resume is not None:
        resume.check_same_run(identity)
        check_same_density(resume, target)
    if not recipe.proven:
        target = traced_anew_for(target, (*recipe.kernels, recipe.record))
    refused: dict[Kernel, str] = {}
    with jax.enable_x64():
        while True:
            if recipe.proven and recipe.conjugate and not (recipe.edited or recipe.ladder):
                plan = unchecked_plan(target, recipe.kernels)
                target = _padded(target, recipe.pad)
            else:
                plan = recipe.plan(target, refused)
            sweep = Sweep(plan.kernels, recipe.record, ladder=recipe.ladder)
            runner = Runner(target, sweep, recipe.start, recipe.schedule, budget, chain_method)
            if resume is None:
                runner.begin()
            else:
                runner.restore(resume)
            meanwhile()
            complete = False
            with suppress(KeyboardInterrupt):
                if failures := _drive(runner, recipe, identity, clock, progress, checkpoint):
                    refused, resume = refused | failures, None
                    continue
                complete = True
            saved, late = despite_interrupts(partial(_saved, runner, recipe, identity, checkpoint))
            return Run(saved, plan, clock.spent, complete and not late)


def _saved(runner: Runner, recipe: Recipe, identity: dict[str, str], path: Path | None) -> Snapshot:
    snapshot = runner.snapshot(identity)
    snapshot = with_densities(snapshot, runner.target) if recipe.edited else snapshot
    if path is not None:
        snapshot.save(path)
    return snapshot


def _padded(target: Target, pad: Pad | None) -> Target:
    """The units are those along the first axis of the data."""
    if pad is None:
        return target
    rows = Rows.rounded_up(target.structure[target.structure.names("observed")[0]].shape[0])
    return target.padded(pad, rows) if rows else target


def _drive(
    runner: Runner,
    recipe: Recipe,
    identity: dict[str, str],
    clock: "_Clock",
    progress: bool,
    checkpoint: Path | None,
) -> dict[Kernel, str]:
    """Run to the end, or until kernels fail their check, and return those."""
    sweeps, audited, save_at = 4, runner.states.values, time.monotonic() + _CHECKPOINT_SECONDS
    with progress_bar("Compiling", "sweep", runner.done, runner.end, progress) as bar:
        try:
            while runner.done < runner.end:
                chunk, before = runner.prepare(sweeps), runner.done
                clock.charge("compile")
                chunk()
                pace = clock.charge("sample") / (runner.done - before)
                sweeps = int(_CHUNK_SECONDS / max(pace, 1e-6))
                bar.set_description("Sampling" if runner.kept else "Warming up", refresh=False)
                bar.update(runner.done - before)
                if recipe.edited and runner.at_milestone:
                    latest = runner.states.values
                    pairs = [(pick(latest, c), pick(audited, c)) for c in range(len(runner.seeds))]
                    if failures := disagreements(runner.sweep.kernels, runner.target, pairs):
                        return failures
                    audited = latest
                if checkpoint is not None and time.monotonic() > save_at:
                    _saved(runner, recipe, identity, checkpoint)
                    wait = max(_CHECKPOINT_SECONDS, 20 * clock.charge("sample"))
                    save_at = time.monotonic() + wait
        except KeyboardInterrupt:
            bar.set_description("Interrupted")
            raise
    return {}


class _Clock:
    def __init__(self) -> None:
        self.spent = {f"{a}_{b}": 0.0 for a in ("compile", "sample") for b in ("wall", "cpu")}
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def charge(self, activity: str) -> float:
        """Charge the time since the last call to `activity`, and return its wall seconds."""
        wall, cpu = time.perf_counter() - self._wall, time.process_time() - self._cpu
        self._wall, self._cpu = self._wall + wall, self._cpu + cpu
        self.spent[f"{activity}_wall"] += wall
        self.spent[f"{activity}_cpu"] += cpu
        return wall


def _identity(target: Target, recipe: Recipe, budget: Budget) -> dict[str, str]:
    sites = [(site.name, site.role, site.shape, site.family) for site in target.structure.sites]
    return {
        "data": recipe.identity.get("data") or _digest(target.args),
        "priors": _digest(target.priors),
        "fixed values": _digest(target.fixed),
        "sites": repr((sites, recipe.conjugate)),
        **{name: str(getattr(budget, name)) for name in ("chains", "warmup", "thin", "seed")},
        **({"plan": "NUTS alone"} if recipe._nuts_alone and not recipe.conjugate else {}),
        **({"ladder": repr(recipe.ladder)} if recipe.ladder else {}),
        **recipe.identity,
    }


def priors_digest(priors: Mapping[str, Distribution]) -> str:
    """The entry "priors" in the identity of a run under these."""
    return _digest(jax.tree.map(as_double, dict(priors)))


def _digest(tree: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Distribution)):
        if isinstance(leaf, Distribution):
            # By name, since its own order of leaves varies between processes.
            fields = {name: vars(leaf).get(name) for name in leaf.gather_pytree_data_fields()}
            digest.update(_digest(fields).encode())
        else:
            digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()
