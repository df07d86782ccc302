"""What the physics of multipath leaves of a capture that looks rich.

Magnitudes, and more so their logarithms, spread a few smooth paths over many components and frequencies. Linear
predictors take that for fresh entropy, and an attacker who fits the paths does not. So a profile takes no more
components than the paths can make, and a source counts as fading unless it shows itself to be Gaussian.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ....device.profile import AMPLITUDE, COMPLEX, LEVEL
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from ..readers.capture import Values
from .conditioning import changes, lively, without_levels

WIDEST_DB = 20  # Rayleigh fading has a deviation of 5.6 dB
_RAYLEIGH_SKEW = 0.63  # of its amplitude, the least skewed of its usual units
_NORMAL_LIMIT = 13  # a normal source passes this about once in a thousand
_ROWS = 8192


def _rank(centred: Floats) -> int:
    """How many components of the power stand above the noise. Of n paths there are 2n - 1."""
    rows, width = centred.shape
    if not (np.isfinite(centred).all() and centred.any()):
        return 1
    centred, chance = centred / np.abs(centred).max(), math.sqrt(width / rows)
    spectrum = (fft.dct(centred, norm="ortho", axis=1) ** 2).mean(axis=0)
    floor = float(np.median(spectrum[width // 2 :]))
    smooth = width >= 8 and floor <= 0.3 * spectrum[: width // 2].mean()  # then the fine detail is noise
    if not smooth:
        centred /= centred.std(axis=0) + 1e-12
    powers = np.linalg.eigvalsh(centred.T @ centred)[::-1][:rows] / rows
    # Noise alone spreads the powers from (1 - chance)^2 to (1 + chance)^2 times its own (Marchenko and Pastur).
    if not smooth:
        floor = max(powers[-1] / max(1 - chance, 0.01) ** 2, 1e-9)
        if powers[0] < 4 * floor * (1 + chance) ** 2:  # none stands out, so none is noise
            return int(width)
    return max(int((powers > 2 * floor * (1 + chance) ** 2).sum()), 1)


def possible_powers(values: Values, kind: int) -> Iterator[Floats]:
    """A file of real numbers does not say whether they are amplitudes, powers or decibels, so each is tried."""
    sizes = np.abs(values).astype(np.float64) if kind != LEVEL else np.asarray(values, np.float64)
    if kind != COMPLEX:
        yield sizes
    if kind in (AMPLITUDE, COMPLEX) or sizes.min() >= 0:
        yield (sizes / (sizes.max() + 1e-300)) ** 2
    if kind != COMPLEX and sizes.std(axis=0).max() < WIDEST_DB:
        yield 10 ** (np.clip(sizes - np.median(sizes), -200, 200) / 10)


def most_components(pair: Pair, ignores_gain: bool) -> int:
    """How many components Alice's capture has freedom for."""
    if len(pair.used) == 1 or len(pair.alice) < 4:
        return 1
    pair = pair.rows(slice(_ROWS))
    ranks = []
    for power in possible_powers(pair.alice[:, pair.used], pair.kind):
        if ignores_gain and power.min() >= 0:
            power = power / (power.mean(axis=1, keepdims=True) + 1e-300)
        ranks.append(_rank(without_levels(power, pair.contexts)))
    return min(ranks)


def _surely_normal(series: Floats) -> bool:
    """Whether there are enough values to rule Rayleigh fading out in any unit, and they show no sign of it.

    A receiver that misses the deep fades leaves little skew, but its lower tail is then cut short.
    """
    standard = np.clip((series - series.mean(axis=0)) / (series.std(axis=0) + 1e-300), -5, 5)
    echoes = np.array([(standard[lag:] * standard[:-lag]).mean() for lag in range(1, min(64, len(series)))])
    skew_chance = math.sqrt(6 * max(1 + 2 * (echoes**3).sum(), 1) / len(series))
    tails_chance = math.sqrt(24 * (1 + 2 * (echoes**4).sum()) / len(series))
    skew, short_tails = abs(float((standard**3).mean())), max(3 - float((standard**4).mean()), 0)
    by_chance = (skew / skew_chance) ** 2 + (short_tails / tails_chance) ** 2 < _NORMAL_LIMIT  # Jarque and Bera's test
    return by_chance and skew + 2 * skew_chance < _RAYLEIGH_SKEW


def is_gaussian(pair: Pair) -> bool:
    """Whether Alice's levels are so plainly Gaussian that no predictor can beat the linear ones."""
    levels = np.asarray(pair.alice[: 8 * _ROWS, pair.used].real, np.float64)
    if pair.kind != LEVEL or len(levels) < 64 or (levels.min() >= 0 and levels.std() > 0.2 * levels.mean()):
        return False  # sizes that come near zero are those of a complex gain
    contexts = pair.contexts[: len(levels)]
    order = np.argsort(contexts, kind="stable")
    moving, series = lively(changes(levels, contexts))[order], without_levels(levels, contexts)[order]
    quick = series - ndimage.uniform_filter1d(series, 33, axis=0, mode="nearest")  # slow shadowing would hide the skew
    return bool(moving.sum() >= 64) and _surely_normal(series[moving]) and _surely_normal(quick[moving])
