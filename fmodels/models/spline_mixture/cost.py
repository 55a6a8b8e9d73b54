"""How long a sweep takes, from counts of its operations."""

from fmodels.models.spline_mixture.inputs import Constants, MixtureData
from fmodels.models.spline_mixture.kernels.likelihood import is_ragged

# CPU-seconds for each unit of work, from the timings in docs/models/repulsive.md and
# docs/performance.md.
_EACH_COEFFICIENT = 1.5e-6
_DENSE_ALGEBRA = 2.2e-9
_EIGENVECTORS = 2.4e-8


def sweep_seconds(data: MixtureData, settings: Constants) -> float:
    """Roughly the CPU time of one sweep of one chain, with the stock kernels."""
    n_curves, n_channels, n_basis = data.projection.estimate.shape
    width = n_channels if settings.correlated else 1
    size = width * n_basis
    # Each group of channels pools a term of rank `width` from every curve, and factorises the sum.
    dense = n_channels // width * size**2 * (n_curves * width + size)
    seconds = _EACH_COEFFICIENT * n_curves * n_channels * n_basis + _DENSE_ALGEBRA * dense
    if settings.correlated and is_ragged(data):
        seconds += _EIGENVECTORS * n_curves * size**3
    return seconds
