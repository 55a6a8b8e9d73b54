"""The partitions that chains start from and jump between."""

import numpy as np
from scipy.special import log_softmax

from fmodels.models.latent_mixture.pilot.search import THOROUGH, cloud_as_set, search_as_set
from fmodels.models.latent_mixture.pilot.soft import Cloud, Soft
from fmodels.models.latent_mixture.settings import LatentSettings
from samplers.mixtures.jumps import Modes

_MODES = 12
_SPARE_SLOTS = 3
_EVIDENCE_ERROR = 4.0
"""Roughly how far the bound on a mode's log evidence may be off, against another's."""
_STRAYS = 0.2
"""How many points a proposal puts in any cluster at all, so that none is ruled out."""


def find_modes(points: np.ndarray, rows: np.ndarray, given: LatentSettings) -> tuple[Soft, Modes]:
    """The best partition, and it with its rivals under its constants. `rows` are searched."""
    assert given.cluster_cost is not None and given.min_cluster_size
    found = search_as_set(points[rows], given, len(rows) / len(points), THOROUGH)
    found = {count: soft for count, soft in found.items() if count <= (given.max_clusters or count)}
    count = max(found, key=lambda count: found[count].evidence[0])
    room = max(len(points) // given.min_cluster_size, 2 if given.formula else 1)
    n_slots = given.n_clusters or given.max_clusters or min(count + _SPARE_SLOTS, room)

    cloud = cloud_as_set(points, given)
    best = cloud.improve(_widened(found[count].pick([0]), rows, cloud), 10)
    rivals = []
    for soft in (soft for count, soft in found.items() if count <= n_slots):
        ones = np.ones(len(soft.evidence))
        soft = soft._replace(
            common_cov=ones[:, None, None] * best.common_cov, separation=ones * best.separation
        )
        soft = cloud.improve(_widened(soft, rows, cloud), 15, learn=False)
        soft = soft._replace(evidence=soft.evidence - given.cluster_cost * soft.shares.shape[1])
        rivals += [soft.pick(index) for index in range(len(ones))]
    rivals.sort(key=lambda soft: -soft.evidence)
    rivals = [soft for soft in rivals if soft.evidence > -np.inf] or rivals
    return best, _as_modes(rivals[:_MODES], n_slots)


def _widened(soft: Soft, rows: np.ndarray, cloud: Cloud) -> Soft:
    """The same partitions, in which the points outside `rows` are yet to be placed."""
    shape = (*soft.shares.shape[:2], len(cloud.points))
    shares, weights = np.zeros(shape), np.ones(shape)
    shares[..., rows], weights[..., rows] = soft.shares, soft.weights
    return soft._replace(shares=shares, weights=weights)


def _as_modes(rivals: list[Soft], n_slots: int) -> Modes:
    """Always `_MODES` of them, some repeated if need be, so that shapes follow the settings."""
    chosen = np.arange(_MODES) % len(rivals)
    n_points = rivals[0].shares.shape[1]
    log_shares, log_scales = np.zeros((2, _MODES, n_points, n_slots))
    counts = np.array([len(rivals[index].shares) for index in chosen])
    for row, (index, count) in enumerate(zip(chosen, counts, strict=True)):
        shares = rivals[index].shares.T + _STRAYS / n_points / count
        log_shares[row, :, :count] = np.log(shares / shares.sum(1, keepdims=True))
        log_scales[row, :, :count] = -np.log(rivals[index].weights.T)
    evidence = np.nan_to_num([rivals[index].evidence for index in chosen], neginf=0.0)
    log_chances = log_softmax(evidence / _EVIDENCE_ERROR - np.log(np.bincount(chosen)[chosen]))
    log_chances = np.logaddexp(np.log(0.8) + log_chances, np.log(0.2 / _MODES))
    return Modes(log_chances, counts, log_shares, log_scales)
