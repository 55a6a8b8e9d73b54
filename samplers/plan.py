"""Decides which kernel moves each site, so that the sweep targets the model as written."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from samplers.checks import disagreements, misfit
from samplers.errors import ModelError
from samplers.kernel import Kernel
from samplers.kernels.discrete import ElementMetropolis, LaneGibbs
from samplers.kernels.lanes import LaneHMC
from samplers.kernels.nuts import NUTS
from samplers.kernels.wrappers import Corrected, Integrated, Marginal
from samplers.starts import Start, start_state
from samplers.target import Target

_JITTERS = (0.1, 0.1, 0.5, 0.5, 1.0, 1.0, 2.0, 2.0)


class Step(NamedTuple):
    """One line of a plan: a kernel's name, the sites it moves, and any remark."""

    kernel: str
    sites: tuple[str, ...]
    note: str = ""


@dataclass(frozen=True)
class Plan:
    """The kernels of one sweep in order, and the hand-written ones that were set aside."""

    steps: tuple[Step, ...]
    replaced: tuple[Step, ...] = ()
    kernels: tuple[Kernel, ...] = field(default=(), compare=False)

    def kernels_for(self, site: str) -> tuple[str, ...]:
        """The names of the kernels that move `site`."""
        return tuple(step.kernel for step in self.steps if site in step.sites)

    def __repr__(self) -> str:
        width = max((len(step.kernel) for step in self.steps + self.replaced), default=0)
        lines = []
        for title, steps in (("Each sweep runs:", self.steps), ("Replaced:", self.replaced)):
            lines += [title] if steps else []
            for kernel, sites, note in steps:
                remark = f"  ({note})" if note else ""
                lines.append(f"  {kernel:<{width}}  {', '.join(sites)}{remark}")
        return "\n".join(lines)


def make_plan(
    target: Target,
    kernels: Sequence[Kernel] = (),
    start: Start | None = None,
    *,
    conjugate: bool = True,
    edited: bool = True,
    refused: Mapping[Kernel, str] | None = None,
    nuts_alone: bool = True,
) -> Plan:
    """Check `kernels` against the model at random states, and replace those that fail.

    `edited=False` promises that the kernels were written for this very model, so that one which
    cannot be traced is a fault and not a reason to fall back. `refused` lists known failures.
    `conjugate=False` keeps only the kernels that move nothing but discrete sites, and one NUTS
    moves the rest. Runs of release 6177b77 go on without `nuts_alone`: they also keep the
    auxiliary kernels, and those that carry continuous sites along with discrete ones.
    """
    rng = np.random.default_rng(0)
    pairs = [
        (start_state(target, start, rng, jitter), start_state(target, start, rng, jitter))
        for jitter in _JITTERS
    ]
    failures, checked = dict(refused or {}), set[Kernel]()
    while True:
        chooser = _Chooser(target, conjugate, edited, failures, nuts_alone and not conjugate)
        plan = chooser.plan(kernels)
        unchecked = [kernel for kernel in plan.kernels if kernel not in checked]
        found = disagreements(unchecked, target, pairs) if unchecked else {}
        if not found:
            return plan
        checked.update(unchecked)
        failures |= found


def unchecked_plan(target: Target, kernels: Sequence[Kernel]) -> Plan:
    """The plan that `make_plan` gives if no kernel fails."""
    return _Chooser(target, True, False, {}, False).plan(kernels)


@dataclass
class _Chooser:
    """Lays out a sweep, given what is known so far about which kernels fail."""

    target: Target
    conjugate: bool
    edited: bool
    failures: Mapping[Kernel, str]
    nuts_alone: bool
    replaced: list[Step] = field(default_factory=list)

    def plan(self, candidates: Sequence[Kernel]) -> Plan:
        chosen = list(self._choose(candidates))
        covered = {site for kernel in chosen for site in kernel.covered}
        left = [
            site
            for site in self.target.structure.latent
            if site not in covered or not (self.conjugate or self._is_discrete(site))
        ]
        generic = self._generic(left)
        why = "no exact draw serves these sites" if self.conjugate else "conjugate=False"
        steps = [Step(kernel.name, kernel.sites, _integrated_note(kernel)) for kernel in chosen]
        steps += [Step(kernel.name, kernel.sites, why) for kernel in generic]
        return Plan(tuple(steps), tuple(self.replaced), (*chosen, *generic))

    def _choose(self, candidates: Sequence[Kernel]) -> Iterator[Kernel]:
        for kernel in candidates:
            if self.nuts_alone and not all(map(self._is_discrete, kernel.sites)):
                yield from self._choose(kernel.fallback)
            elif isinstance(kernel, Marginal):
                yield from self._choose_group(kernel)
            elif self._is_wanted(kernel):
                yield from [kernel] if self._passes(kernel) else self._choose(self._instead(kernel))

    def _choose_group(self, group: Marginal) -> Iterator[Kernel]:
        wanted = [kernel for kernel in group.kernels if self._is_wanted(kernel)]
        if not (self.conjugate or wanted):
            return
        if not self._passes(group):
            self.replaced += [Step(k.name, k.sites, f"it relies on {group.name}") for k in wanted]
            yield from self._choose(group.fallback)
            return
        failed = [kernel for kernel in wanted if not self._passes(Integrated(kernel, group))]
        yield from (Integrated(kernel, group) for kernel in wanted if kernel not in failed)
        yield group
        yield from self._choose([other for kernel in failed for other in kernel.fallback])

    def _is_wanted(self, kernel: Kernel) -> bool:
        if set(kernel.sites) <= set(self.target.fixed):
            return False
        return self.conjugate or not kernel.covered or any(map(self._is_discrete, kernel.sites))

    def _passes(self, kernel: Kernel) -> bool:
        reason = self._obstacle(kernel) or self.failures.get(kernel)
        if reason:
            self.replaced.append(Step(kernel.name, kernel.sites, reason))
        return not reason

    def _obstacle(self, kernel: Kernel) -> str | None:
        for site in kernel.sites:
            if not self.target.is_latent(site):
                state = "fixed" if site in self.target.fixed else "not a latent site of the model"
                return f"{site!r} is {state}"
        return misfit(kernel, self.target) if self.edited else None

    def _instead(self, kernel: Kernel) -> tuple[Kernel, ...]:
        correctable = kernel.reversible and not isinstance(kernel, Corrected)
        if kernel.fallback or not correctable or self._obstacle(kernel):
            return kernel.fallback
        return (Corrected(kernel),) if any(map(self._is_discrete, kernel.sites)) else ()

    def _generic(self, sites: Sequence[str]) -> list[Kernel]:
        continuous = [site for site in sites if not self._is_discrete(site)]
        kernels = [self._generic_discrete(site) for site in sites if site not in continuous]
        for plate in dict.fromkeys(filter(None, map(self._lane_plate, continuous))):
            block = tuple(site for site in continuous if self._lane_plate(site) == plate)
            if not self.nuts_alone and self._works(LaneHMC(block, plate)):
                kernels.append(LaneHMC(block, plate))
                continuous = [site for site in continuous if site not in block]
        # Among exact draws, short trajectories every sweep do more than long ones.
        doublings = 6 if self.conjugate else 8
        return [*kernels, NUTS(tuple(continuous), doublings)] if continuous else kernels

    def _generic_discrete(self, site: str) -> Kernel:
        plate = self._lane_plate(site)
        if plate and self._works(LaneGibbs(site, plate)):
            return LaneGibbs(site, plate)
        if self._works(ElementMetropolis(site)):
            return ElementMetropolis(site)
        raise ModelError(
            f"No kernel can move the discrete site {site!r}: "
            f"{misfit(ElementMetropolis(site), self.target)}. Restate it as integers that can "
            "change singly, sum it out of the model, or give it a fixed value."
        )

    def _works(self, kernel: Kernel) -> bool:
        return kernel not in self.failures and misfit(kernel, self.target) is None

    def _lane_plate(self, name: str) -> str | None:
        """The plate, if any, that holds the data and every term that involves this site."""
        structure = self.target.structure
        terms = [structure[term] for term in structure.terms_with([name])]
        terms += [structure[term] for term in structure.names("observed")[:1]]
        plates = (plate for plate, _ in structure[name].plates)
        return next((p for p in plates if all(term.in_plate(p) for term in terms)), None)

    def _is_discrete(self, site: str) -> bool:
        return site in self.target.structure.names() and self.target.structure[site].discrete


def _integrated_note(kernel: Kernel) -> str:
    if isinstance(kernel, Integrated):
        return f"with {', '.join(kernel.group.sites)} integrated out"
    return ""
