"""The warm-up that all models share: annealed starts, the best of which goes on to adapt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from blackjax.adaptation.window_adaptation import build_schedule

from samplers.kernel import Phase


class Controls(NamedTuple):
    """What steers each sweep: the likelihood's heat, and whether and how kernels adapt."""

    heat: np.ndarray
    adapting: np.ndarray
    phase: Phase


@dataclass(frozen=True)
class Schedule:
    """How a model spends its warm-up.

    Each chain tries `starts` starting points for the share `explore` of the warm-up sweeps each.
    Over the first two thirds of a try, heat rises geometrically from `first_heat` to 1. The try
    with the highest mean of the statistic `score` over its last quarter goes on.
    """

    starts: int = 1
    explore: float = 0.3
    first_heat: float = 1.0
    score: str = "log_likelihood"

    def trial_length(self, warmup: int) -> int:
        return int(self.explore * warmup)

    def trial_ends(self, warmup: int) -> list[int]:
        length = self.trial_length(warmup)
        return [length * (index + 1) for index in range(self.starts)] if length else []

    def controls(self, warmup: int) -> Controls:
        """The controls of every warm-up sweep, followed by those of all later sweeps."""
        trial = self.trial_length(warmup)
        ramp = np.clip(1 - np.arange(trial) / max(2 * trial / 3, 1), 0, 1)
        explored, settle = trial * self.starts, warmup - trial
        heat = np.concatenate([np.tile(self.first_heat**ramp, self.starts), np.ones(settle + 1)])
        collect, window_end = np.zeros((2, len(heat)), bool)
        if settle:
            windows = np.asarray(build_schedule(settle, initial_buffer_size=20), bool)
            collect[explored:-1], window_end[explored:-1] = windows.T
        sweep = np.arange(len(heat))
        total = len(heat) - 1
        return Controls(heat, sweep < total, Phase(collect, window_end, sweep == total - 1))
