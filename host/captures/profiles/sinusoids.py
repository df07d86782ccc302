"""Fits sinusoids to a series that was probed at any times. Frequencies are in radians for each unit of time."""

import numpy as np
from scipy import fft, linalg, signal

from ...coding.theory import Floats

_CANDIDATES = 96
_MULTIPLES = range(3, 7)


def waves_at(times: Floats, frequencies: Floats) -> Floats:
    """A row for each time: the cosines, then the sines, then a constant."""
    phases = np.outer(times, frequencies)
    return np.hstack([np.cos(phases), np.sin(phases), np.ones((len(times), 1))])


def least_squares(features: Floats, target: Floats) -> Floats:
    """Least squares, with a ridge that keeps lines solvable when they coincide."""
    gram = features.T @ features
    sizes = np.sqrt(np.diag(gram)) + 1e-6
    factor = linalg.cho_factor(gram / np.outer(sizes, sizes) + 1e-7 * np.eye(len(gram)))
    return np.asarray(linalg.cho_solve(factor, features.T @ target / sizes) / sizes)


def _overtones(known: Floats, step: float) -> Floats:
    """Sums and multiples of known frequencies that are too high for the grid. Irregular probes tell them apart."""
    sums = np.union1d(np.add.outer(known, known), np.outer(known, _MULTIPLES))
    sums = sums[sums > np.pi / step]
    return sums[:: len(sums) // (4 * _CANDIDATES) + 1] if step < 1 else sums[:0]


def strongest(times: Floats, left: Floats, step: float, known: Floats, count: int) -> Floats:
    """So many frequencies from what the `known` ones left. Each is taken out before the next is chosen."""
    grid = np.bincount(np.round(times / step).astype(np.intp), left)
    size = fft.next_fast_len(4 * len(grid), real=True)
    spectrum = np.abs(fft.rfft(grid.astype(np.float32), size))
    peaks = np.concatenate([[np.argmax(spectrum)], signal.find_peaks(spectrum)[0]])
    frequencies = 2 * np.pi * peaks[np.argsort(-spectrum[peaks])[:_CANDIDATES]] / (size * step)
    frequencies = np.concatenate([frequencies, _overtones(known, step)])
    waves, chosen = np.exp(1j * np.outer(frequencies, times)), []
    for _ in range(count):
        sizes = waves.conj() @ left / len(left)
        chosen.append(int(np.argmax(np.abs(sizes))))
        left = left - 2 * (sizes[chosen[-1]] * waves[chosen[-1]]).real
    return np.unique(frequencies[chosen])


def refined(times: Floats, target: Floats, frequencies: Floats) -> Floats:
    """Two Gauss-Newton steps on all frequencies at once, none by more than a quarter of the resolution."""
    count, reach, centred = len(frequencies), np.pi / 2 / times.max(), times - times.mean()
    for _ in range(2):
        waves = waves_at(times, frequencies)
        sizes = least_squares(waves, target)
        slopes = centred[:, None] * (waves[:, :count] * sizes[count:-1] - waves[:, count:-1] * sizes[:count])
        frequencies = frequencies + np.clip(least_squares(np.hstack([waves, slopes]), target)[-count:], -reach, reach)
    return frequencies
