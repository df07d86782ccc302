"""How many bits a probe can hold if a few Rayleigh paths make the capture.

Magnitudes, and more so their logarithms, spread a few smooth paths over many components and frequencies. Linear
predictors take that for fresh entropy, and an attacker who fits the paths does not. So the ledger also caps each
exchange by the degrees of freedom behind it, counted on the power, which is linear in the products of the paths.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ...device.frontend import AMPLITUDE, COMPLEX, LEVEL
from ..coding.theory import Floats
from .capture import Values

# Per complex degree of freedom. A path holds more than this wherever the SNR is high enough for the cap to bind.
BITS_PER_FREEDOM = 8
_HALF_DECAY = 0.179  # Doppler times the lag at which the power's correlation, J0 squared, is a half
_WIDEST_DB = 20  # Rayleigh fading has a deviation of 5.6 dB
_ROWS = 20_000


def _shapes(power: Floats) -> tuple[Floats, float]:
    """The components that stand above the noise, and how many paths make that many: n paths give 2n - 1."""
    rows, width = power.shape
    centred, chance = power - power.mean(axis=0), math.sqrt(width / rows)
    spectrum = (fft.dct(centred, norm="ortho", axis=1) ** 2).mean(axis=0)
    floor = float(np.median(spectrum[width // 2 :]))
    smooth = width >= 8 and floor <= 0.3 * spectrum[: width // 2].mean()  # then the fine detail is noise
    if not smooth:
        centred /= centred.std(axis=0) + 1e-300
    series, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    powers = sizes**2 / rows
    # Noise alone spreads the powers from (1 - chance)^2 to (1 + chance)^2 times its own (Marchenko and Pastur).
    if not smooth:
        floor = max(powers[-1] / max(1 - chance, 0.01) ** 2, 1e-9)
        if powers[0] < 4 * floor * (1 + chance) ** 2:  # none stands out, so none is noise
            return centred, (width + 1) / 2
    rank = max(int((powers > 2 * floor * (1 + chance) ** 2).sum()), 1)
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


def _possible_powers(values: Values, kind: int, ignores_gain: bool) -> Iterator[Floats]:
    """A file of real numbers does not say whether they are amplitudes, powers or decibels, so each is tried."""
    sizes = np.abs(values).astype(np.float64) if kind != LEVEL else np.asarray(values, np.float64)
    powers = [sizes**2] if kind == COMPLEX or sizes.min() >= 0 else []
    if kind == AMPLITUDE:
        powers.append(sizes)
    if kind == LEVEL:
        yield sizes
    if kind != COMPLEX and sizes.std(axis=0).max() < _WIDEST_DB:
        powers.append(10 ** (np.clip(sizes - np.median(sizes), -300, 300) / 10))
    for power in powers:
        yield power / (power.mean(axis=1, keepdims=True) + 1e-300) if ignores_gain else power


def block_ceiling(values: Values, kind: int, average_shift: int, components: int, ignores_gain: bool) -> int:
    """The most bits that the channel holds, on average, in the time of 64 samples."""
    rows = min(len(values) >> average_shift, _ROWS)
    if rows < 2:
        return 1

    def freedom(power: Floats) -> float:
        series, paths = _shapes(power.reshape(rows, -1, power.shape[1]).mean(axis=1))
        return paths * 2 * _doppler(series)

    least = min(map(freedom, _possible_powers(values[: rows << average_shift], kind, ignores_gain)))
    return min(max(round(BITS_PER_FREEDOM * least * 64 / components), 1), 65535)
