"""Which of the trajectories make one cluster."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from fmodels.figures import evenly
from fmodels.models.trajectory_mixture.inputs import TrajectoryData
from fmodels.models.trajectory_mixture.kernels import Trajectories
from fmodels.models.trajectory_mixture.results.normal import slot_grams
from fmodels.models.trajectory_mixture.results.sets import EvidenceSets, TrajectorySets
from fmodels.results.gaps import Sets
from fmodels.results.modal import JoinedParts
from samplers import Target
from samplers.compiling import evaluate
from samplers.multilevel import Reduced
from samplers.multilevel.surrogate import Surrogate, learnt_from, slot_evidence

_MOST_SUBJECTS = 1000
_LEARNING_DRAWS = 20


class TrajectoryParts(JoinedParts):
    """Gaps are judged on up to 1,000 subjects. A part with none of those joins the largest."""

    @cached_property
    def by_subject(self) -> np.ndarray:
        """It is kept with the draws, since a saved fit may lack the function that it comes from."""
        groups = self.fit._record.groups
        if "group" in groups["posterior"]:
            return groups["posterior"]["group"].to_numpy()[..., self.fit._problem.subjects.first]
        found = JoinedParts.by_subject.func(self)  # type: ignore[attr-defined]
        if not self._is_normal:
            by_curve = ("chain", "draw", "curve"), self.fit._for_each_curve("label", found, 2)
            groups["posterior"] = groups["posterior"].assign(group=(*by_curve, {"derived": 1}))
        return found

    @property
    def numbers_a_draw(self) -> int:
        return 100 * self._judged[1].values[:, 0].size

    def joined(self, samples: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        found, slots = super().joined(samples, uniform), self.fit._sampled_draws("label", samples)
        if found.shape == slots.shape:
            return found
        largest = np.array([np.bincount(each).argmax() for each in found], found.dtype)
        table = np.tile(largest[:, None], self.fit.settings.max_clusters)
        np.put_along_axis(table, slots[:, self._judged[0]], found, axis=1)
        return np.take_along_axis(table, slots, axis=1)

    def sets(self, samples: np.ndarray) -> Sets:
        fit, (chosen, data, _) = self.fit, self._judged
        slots, least = (
            fit._sampled_draws("label", samples)[:, chosen],
            fit.settings.min_cluster_size,
        )
        if not self._is_normal:
            target, surrogate = self._bound
            found = evaluate(slot_evidence, surrogate, target, self._values(samples))
            return EvidenceSets(np.asarray(found), slots, least)
        gram = slot_grams(fit, data, samples, 1 + bool(fit.settings.subject))
        gram = Reduced.of(gram, fit._draws("effect_root", samples)[:, None]).gram
        if fit.settings.subject:
            gram = fit._problem.subjects.among(chosen)[1].sums(gram, 1)
            gram = Reduced.of(gram, fit._draws("subject_root", samples)[:, None]).gram
        return TrajectorySets(gram.sum(2), slots, least)

    @property
    def _is_normal(self) -> bool:
        """Also if an edit has left the variances that say how far apart two trajectories are."""
        return self.fit._constants.is_normal and self.fit._has("noise_sd")

    @cached_property
    def _judged(self) -> tuple[np.ndarray, TrajectoryData, np.ndarray]:
        """Some subjects, which include one of each known label; their data; and their curves."""
        data = self.fit._data
        chosen = np.union1d(
            evenly(len(data.known), _MOST_SUBJECTS), np.unique(data.known, return_index=True)[1]
        )
        rows, subjects = self.fit._problem.subjects.among(chosen)
        by_subject = {"known": data.known[chosen], "subject": subjects.of_curve}
        by_subject["design"] = None if data.design is None else data.design[chosen]
        by_curve = data._replace(**dict.fromkeys(by_subject))
        some = jax.tree.map(lambda x: x[rows] if len(x) > 1 else x, by_curve)
        return chosen, some._replace(**by_subject), rows

    @cached_property
    def _bound(self) -> tuple[Target, Surrogate]:
        fit = self.fit
        target = fit.model._bound(
            self._judged[1], fit._constants, fixed=fit._function.fixed_for_all
        )
        surrogate, draws = (
            Surrogate(Trajectories.of(target)),
            self._values(fit._spread(_LEARNING_DRAWS)),
        )
        return replace(
            target, learnt=evaluate(learnt_from, surrogate, target, draws, quick=True)
        ), surrogate

    def _values(self, samples: np.ndarray) -> dict[str, Any]:
        (chosen, _, rows), structure = self._judged, self._structure
        values = self.fit._function.values(samples)
        for site, draws in values.items():
            if structure[site].in_plate("curve") or structure[site].in_plate("subject"):
                values[site] = draws[:, rows if structure[site].in_plate("curve") else chosen]
        return values

    @cached_property
    def _structure(self) -> Any:
        return self.fit._function.target.structure
