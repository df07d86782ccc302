"""How many bits a probe can hold if a few Rayleigh paths make the capture.

Magnitudes, and more so their logarithms, spread a few smooth paths over many components and frequencies. Linear
predictors take that for fresh entropy, and an attacker who fits the paths does not. So the ledger also caps each
exchange by the degrees of freedom behind it, counted on the power, which is linear in the products of the paths.
"""

import math

import numpy as np
from scipy import fft

from ...device.frontend import LEVEL
from ..coding.theory import Floats
from .capture import Values

# Per complex degree of freedom. A path holds more than this wherever the SNR is high enough for the cap to bind.
BITS_PER_FREEDOM = 12
_HALF_DECAY = 0.179  # Doppler times the lag at which the power's correlation, J0 squared, is a half
_ROWS = 20_000


def _shapes(power: Floats) -> tuple[Floats, float]:
    """The components that stand above the noise, and how many paths make that many: n paths give 2n - 1."""
    rows, width = power.shape
    centred = power - power.mean(axis=0)
    if width < 8:
        return centred, width
    spectrum = (fft.dct(centred, norm="ortho", axis=1) ** 2).mean(axis=0)
    floor = float(np.median(spectrum[width // 2 :]))
    if floor > 0.3 * spectrum[: width // 2].mean():  # no smoothness across columns: each is its own channel
        return centred, width
    series, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    noise_edge = floor * (1 + math.sqrt(width / rows)) ** 2  # Marchenko and Pastur's
    rank = max(int((sizes**2 / rows > 2 * noise_edge).sum()), 1)
    return series[:, :rank] * sizes[:rank], (rank + 1) / 2


def _doppler(series: Floats) -> float:
    """In cycles per row, from the lag at which the correlation has halved."""
    energy = (series**2).sum() + 1e-300
    lags = np.unique(np.geomspace(1, max(len(series) // 2, 1), 60).astype(int))
    for lag in lags.tolist():
        correlation = 1 - ((series[lag:] - series[:-lag]) ** 2).sum() / (2 * energy) * len(series) / max(
            len(series) - lag, 1
        )
        if correlation < 0.6:  # near a half the curve is close to a Gaussian one
            return min(_HALF_DECAY * math.sqrt(-math.log2(max(correlation, 1e-3))) / lag, 0.5)
    return _HALF_DECAY / int(lags[-1])


def block_ceiling(values: Values, kind: int, average_shift: int, components: int, ignores_gain: bool) -> int:
    """The most bits that the channel holds, on average, in the time of 64 samples."""
    values = values[: _ROWS << average_shift]
    power = np.asarray(values, np.float64) if kind == LEVEL else np.abs(values).astype(np.float64) ** 2
    if ignores_gain and kind != LEVEL:
        power /= power.mean(axis=1, keepdims=True) + 1e-300
    rows = len(power) >> average_shift
    if rows < 2:
        return 1
    series, paths = _shapes(power[: rows << average_shift].reshape(rows, -1, power.shape[1]).mean(axis=1))
    return min(max(round(BITS_PER_FREEDOM * paths * 2 * _doppler(series) * 64 / components), 1), 65535)
