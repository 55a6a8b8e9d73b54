"""First guesses at how far round a cycle each curve is turned, by cross-correlation."""

import numpy as np

from fmodels.data.scaling import Panel

_HARMONICS = np.arange(1, 13)
_LAGS = 128


def spectra_of(panel: Panel) -> np.ndarray:
    """(curve, harmonic, channel), with time in cycles. Any harmonic with too few points is zero."""
    counts = panel.observed.sum(1, keepdims=True).clip(1)
    centred = panel.observed * (panel.values - panel.values.sum(1, keepdims=True) / counts)
    waves = np.exp(-2j * np.pi * _HARMONICS[:, None] * panel.time[:, None])
    return (2 * _HARMONICS[:, None] <= counts) * (waves @ centred) / counts


def best_phases(spectra: np.ndarray, template: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase p at which a curve at t is most like the template at t + p; and how alike."""
    cross = np.pad((spectra.conj() * template).sum(2), ((0, 0), (1, 0)))
    sizes = np.linalg.norm(spectra, axis=(1, 2)) * np.linalg.norm(template)
    likeness = np.fft.irfft(cross, _LAGS) / (sizes[:, None] + 1e-12)
    return likeness.argmax(1) / _LAGS, likeness.max(1)


def shared_phases(spectra: np.ndarray) -> np.ndarray:
    """(curve,), with a mean of zero. The cycle is cut where they leave the widest gap.

    The two sets of curves that are most alike are lined up and joined, again and again. So curves
    of one shape agree among themselves, whatever other shapes there are.
    """
    sums, count = spectra.copy(), len(spectra)
    member_of, phases = np.arange(count), np.zeros(count)
    likeness = np.array([best_phases(sums, each)[1] for each in sums])
    np.fill_diagonal(likeness, -np.inf)
    for _ in range(count - 1):
        host, guest = np.divmod(likeness.round(9).argmax(), count)
        turn = best_phases(sums[[guest]], sums[host])[0][0]
        phases[member_of == guest] += turn
        member_of[member_of == guest] = host
        sums[host] += sums[guest] * np.exp(-2j * np.pi * _HARMONICS[:, None] * turn)
        likeness[guest] = likeness[:, guest] = -np.inf
        is_open = np.isfinite(likeness[host])
        likeness[host, is_open] = best_phases(sums[is_open], sums[host])[1]
        likeness[:, host] = likeness[host]
    ordered = np.sort(phases % 1)
    first = ordered[np.diff(ordered, prepend=ordered[-1] - 1).argmax()]
    phases = (phases - first) % 1
    return phases - phases.mean()
