"""Carries chains through warm-up and sampling, one chunk at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from samplers.chains import ChainMethod, advance_chains, pick, stack
from samplers.compiling import Compilation, compiled
from samplers.errors import SamplingError
from samplers.schedule import Schedule
from samplers.snapshot import Snapshot, flatten, unflatten
from samplers.starts import Start, starts_of_members
from samplers.sweep import POOL, ChainState, Sweep
from samplers.target import Target, Values

MILESTONE = 100
"""Chunks always end after this many sweeps or records, whatever their timing."""


@dataclass(frozen=True)
class Budget:
    """`draws` sweeps follow the warm-up, and every `thin`-th of them is kept."""

    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    thin: int = 1
    seed: int = 0


class _Standing(NamedTuple):
    """The chains, and for the choice among starts: the best try so far and this try's score."""

    current: ChainState
    best: ChainState
    best_score: np.ndarray
    score: np.ndarray


class Runner:
    """One run of one sweep. Each `chunk` changes it all at once, so it can be stopped any time.

    Making it starts the compiler. Then `begin` or `restore` gives the chains their states.
    """

    def __init__(
        self,
        target: Target,
        sweep: Sweep,
        start: Start | None,
        schedule: Schedule,
        budget: Budget,
        method: ChainMethod,
    ) -> None:
        self.target, self.start, self.schedule, self.budget = target, start, schedule, budget
        self.method = method
        self.sweep = replace(sweep, capacity=_capacity(target))
        self.controls = schedule.controls(budget.warmup)
        self.trial_ends = schedule.trial_ends(budget.warmup)
        self.warmup_end = len(self.controls.heat) - 1
        self.end = self.warmup_end + budget.draws // budget.thin * budget.thin
        sequences = np.random.SeedSequence(budget.seed).spawn(budget.chains)
        self.seeds = np.stack([sequence.generate_state(2) for sequence in sequences])
        self._position: tuple[int, _Standing]
        self._draws: dict[str, dict[str, np.ndarray]] = {}
        blank = jax.tree.map(
            lambda x: np.zeros(x.shape, x.dtype), target.structure.abstract_values()
        )
        begin, values = self._beginning(lambda: [blank])
        shapes = jax.eval_shape(partial(begin, self.sweep), target, values)
        self._stand(jax.tree.map(lambda x: np.zeros((budget.chains, *x.shape), x.dtype), shapes))
        self._advance(self.states, 0, 1, 1)

    def begin(self) -> None:
        """Search for each chain's start."""
        self._stand(self._fresh_states(0))

    @property
    def done(self) -> int:
        """Sweeps made by each chain."""
        return self._position[0]

    @property
    def states(self) -> ChainState:
        return self._position[1].current

    @property
    def kept(self) -> int:
        return max(self.done - self.warmup_end, 0) // self.budget.thin

    @property
    def at_milestone(self) -> bool:
        ticks = self.done if self.done <= self.warmup_end else self.kept
        return ticks % MILESTONE == 0 or self.done == self.end

    def prepare(self, most_sweeps: int) -> Callable[[], None]:
        """Compile if need be, and return the call that runs the next chunk."""
        first, standing = self._position
        if first < self.warmup_end:
            stop = min(end for end in (*self.trial_ends, self.warmup_end) if end > first)
            thin, room = 1, min(stop - first, MILESTONE - first % MILESTONE)
        else:
            thin = self.budget.thin
            room = min((self.end - first) // thin, MILESTONE - self.kept % MILESTONE)
        count = max(min(room, self.sweep.capacity, most_sweeps // thin), 1)
        program, run = self._advance(standing.current, first, count, thin)
        program.result()

        def chunk() -> None:
            states, records = run()
            self._check_finite(states, first + count * thin)
            records = jax.tree.map(lambda rows: rows[:, :count], records)
            if first >= self.warmup_end:
                self._store(self._of_real_units(records), self.kept)
            moved = standing._replace(current=states)
            self._position = first + count * thin, self._judge_trial(moved, records, first, count)

        return chunk

    def snapshot(self, identity: dict[str, str]) -> Snapshot:
        exploring = self.done < max(self.trial_ends, default=0)
        standing = self._position[1]
        state = flatten(standing if exploring else {"current": standing.current})
        draws = jax.tree.map(lambda rows: rows[:, : self.kept], self._draws)
        return Snapshot(identity, self.done, state, draws)

    def restore(self, snapshot: Snapshot) -> None:
        standing = self._position[1]
        if "score" in snapshot.state:
            standing = unflatten(snapshot.state, standing)
        else:
            standing = standing._replace(**unflatten(snapshot.state, {"current": standing.current}))
        if padding := self.target.padding:
            current, best = (s._replace(values=padding.marked(s.values, 1)) for s in standing[:2])
            if pool := current.tuning.get(POOL):
                pool = pool._replace(values=padding.marked(pool.values, 2))
                current = current._replace(tuning={POOL: pool})
            standing = standing._replace(current=current, best=best)
        self.end = max(self.end, snapshot.sweep)
        if snapshot.draws:
            self._store(snapshot.draws, 0)
        self._position = snapshot.sweep, standing

    def _stand(self, states: ChainState) -> None:
        zeros = np.zeros(self.budget.chains)
        self._position = 0, _Standing(states, states, zeros - np.inf, zeros)

    def _advance(
        self, states: ChainState, first: int, count: int, thin: int
    ) -> tuple[Compilation, Callable[[], Any]]:
        rows = np.minimum(first + np.arange(self.sweep.capacity), self.warmup_end)
        controls = jax.tree.map(lambda column: column[rows], self.controls)
        steering = (*map(np.asarray, (first, count, thin)), controls)
        return advance_chains(self.method, self.sweep, self.target, states, self.seeds, *steering)

    def _fresh_states(self, trial: int) -> ChainState:
        states = []
        for chain in range(self.budget.chains):
            rng = np.random.default_rng([self.budget.seed, chain, trial])
            begin, values = self._beginning(
                partial(starts_of_members, self.target, self.start, rng)
            )
            args = self.target, values
            states.append(jax.device_get(compiled(begin, self.sweep, *args, quick=True)(*args)))
        return stack(states)

    def _beginning(self, draw: Callable[[], list[Values]]) -> tuple[Callable, Values]:
        """`draw` gives a start for each member of the pool."""
        ladder = self.sweep.ladder
        starts = stack([draw() for _ in range(ladder.replicas)]) if ladder else draw()
        if self.target.pool is None:
            return Sweep.begin, starts[0]
        idle = len(self.target.pool.weights) - len(starts)
        return Sweep.begin_pool, stack(starts + starts[:1] * idle)

    def _judge_trial(self, standing: _Standing, records: Any, first: int, count: int) -> _Standing:
        end = next((end for end in self.trial_ends if end > first), None)
        if end is None:
            return standing
        score, judged_from = standing.score, end - max(self.trial_ends[0] // 4, 1)
        # Added sweep by sweep, so that rounding does not depend on the chunking.
        for row in range(max(judged_from - first, 0), count):
            score = score + records["stats"][self.schedule.score][:, row]
        if first + count < end:
            return standing._replace(score=score)
        improved = (score > standing.best_score) | (end == self.trial_ends[0])
        sources = [standing.current if better else standing.best for better in improved]
        best = stack([pick(source, chain) for chain, source in enumerate(sources)])
        trial = self.trial_ends.index(end) + 1
        current = self._fresh_states(trial) if trial < len(self.trial_ends) else best
        best_score = np.where(improved, score, standing.best_score)
        return _Standing(current, best, best_score, np.zeros_like(score))

    def _of_real_units(self, records: Any) -> Any:
        padding = self.target.padding
        return {k: padding.trimmed(x) for k, x in records.items()} if padding else records

    def _store(self, records: Any, row: int) -> None:
        total = (self.end - self.warmup_end) // self.budget.thin
        for group, arrays in records.items():
            for name, new in arrays.items():
                home = self._draws.setdefault(group, {})
                if name not in home:
                    home[name] = np.empty((len(new), total, *new.shape[2:]), new.dtype)
                    # A stored run lacks the acceptance rate of a kernel that is newer than it.
                    home[name][:, :row] = np.nan if new.dtype.kind == "f" else 0
                home[name][:, row : row + new.shape[1]] = new

    def _check_finite(self, states: ChainState, sweep: int) -> None:
        for chain in np.flatnonzero(states.fault >= 0):
            kernel = self.sweep.kernels[states.fault[chain]]
            raise SamplingError(
                f"The kernel {kernel.name} gave a non-finite value for {', '.join(kernel.sites)} "
                f"in chain {chain}, by sweep {sweep}. Check for data on an extreme scale, and "
                "for a prior or a fixed value that lets a variance reach zero or infinity."
            )


def bytes_per_draw(target: Target) -> int:
    """The size of one chain's record of the latent and deterministic sites."""
    sites = map(target.structure.__getitem__, target.structure.names("latent", "deterministic"))
    return sum(int(np.prod(site.shape)) * np.dtype(site.dtype).itemsize for site in sites)


def _capacity(target: Target) -> int:
    return int(np.clip(16e6 // max(bytes_per_draw(target), 1), 1, MILESTONE))
