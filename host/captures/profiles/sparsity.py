"""Judges the lines in a short capture by description length, which needs no rows to be left out of the fit.

The series is described twice: as lines plus white noise, paying for every number that was fitted, and by the best
predictor for a continuous spectrum. Real fading is shorter the second way, save by chance in a few dozen rows.
"""

import math

import numpy as np

from ...coding.theory import Floats
from .sinusoids import least_squares, refined, strongest, waves_at
from .spectrum import log_variance_left

_STRETCH, _MOST_STRETCHES = 256, 2
_QUICK_STRETCH, _QUICK_ERROR = 96, 0.15  # a twentieth of the work, and good to about so many bits a sample
_ROWS_A_LINE = 5
_BATCHES = (4, 4, 4, 6, 6, *[12] * 8)  # small ones first, or two lines close together are fitted by a dozen
# In bits a sample. The search ends at a setback, or if it is hopelessly behind and each line makes too little progress.
_SETBACK, _HOPELESS, _PROGRESS = 0.12, 0.5, 0.01


def _continuous_bits(times: Floats, series: Floats, stretch: int) -> float:
    """For each sample, like the figure for lines: log2 of the deviation that is left."""
    length = min(stretch, len(series))
    starts = np.linspace(0, len(series) - length, min(math.ceil(len(series) / length), _MOST_STRETCHES))
    parts = (slice(start, start + length) for start in starts.astype(np.intp))
    return float(np.mean([log_variance_left(series[at] - series[at].mean(), times[at, None]) for at in parts])) / 2


class _Description:
    """A series as these lines and white noise. `places` is the number of frequencies that were searched."""

    def __init__(self, times: Floats, series: Floats, frequencies: Floats, places: float) -> None:
        count, waves = len(frequencies), waves_at(times, frequencies)
        sizes = least_squares(waves, series)
        self.left = series - waves @ sizes
        variance = float(self.left.var()) + 1e-9
        gains = len(series) * (sizes[:count] ** 2 + sizes[count:-1] ** 2) / (4 * variance)  # in nats
        # Each line's place is named, and then its three numbers as finely as they matter.
        costs = math.log(math.e * places / max(count, 1) + 1) + 1.5 * np.log1p(gains)
        self.worthwhile = frequencies[gains > 2 * costs]  # fitting to noise makes the gains look larger
        self.bits = math.log2(variance) / 2 + float(costs.sum()) / math.log(2) / len(series)


def bits_saved_by_lines(times: Floats, series: Floats, step: float) -> float:
    """For each sample, or 0. `series` has a variance of 1, and `step` is the grid on which lines are sought."""
    if not (np.diff(times[:_QUICK_STRETCH]) > 0).any() or not (np.diff(times[-_QUICK_STRETCH:]) > 0).any():
        return 0.0
    rival, places = _continuous_bits(times, series, _QUICK_STRETCH), times.max() / step / 2
    frequencies, left, best = np.zeros(0), series, math.inf
    for count in _BATCHES:
        if _ROWS_A_LINE * (len(frequencies) + count) > len(series):
            break
        frequencies = np.concatenate([frequencies, strongest(times, left, step, frequencies, count)])
        frequencies = refined(times, series, refined(times, series, frequencies))
        found = _Description(times, series, frequencies, places)
        bits, left = min(found.bits, _Description(times, series, found.worthwhile, places).bits), found.left
        gain, best = best - bits, min(best, bits)
        if gain < (_PROGRESS * count if best > rival + _HOPELESS else -_SETBACK):
            break
    if best > min(rival + _QUICK_ERROR, 0):  # white noise alone takes 0
        return 0.0
    return max(_continuous_bits(times, series, _STRETCH) - best, 0.0)
