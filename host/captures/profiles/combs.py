"""Tells a spectrum that is made of more lines than could be fitted one by one from a continuous one.

Steady motion past n reflectors puts n (n - 1) / 2 lines into the power, so fifty of them look much like Rayleigh
fading. Both tests here take probes with whole-number times, and allow for lost ones.
"""

import math

import numpy as np
from scipy import fft, linalg, ndimage, signal, stats

from ...coding.theory import Floats
from .repeats import autocorrelation

_REPEAT_DEVIATIONS = 5.5
_SPIKE_DEVIATIONS = 5.0  # 900 captures of continuous spectra, with sharp edges, bursts and losses, reached 4.1
_ORDER = 32
_LEAST_BINS = 512
_TALLEST = 12  # medians; the cap keeps a few strong lines from passing for many
# The mean of _spikes() on white Gaussian noise, and the deviation of that mean times the root of the bins. Both are
# from simulation. For an exponential law with a known mean, and no cap, the first would be 2.
_NOISE_SPIKES, _NOISE_DEVIATION = 1.88, 1.72


def repeats_its_spectrum(times: Floats, series: Floats) -> bool:
    """Whether the two halves have the same fine spectrum."""
    grid = np.bincount(np.round(times).astype(np.intp), series)
    halves = grid[: len(grid) // 2 * 2].reshape(2, -1)
    spectra = np.log(np.abs(fft.rfft(halves * signal.windows.tukey(halves.shape[1], 0.2))) ** 2 + 1e-30)
    shape = ndimage.uniform_filter1d(spectra.mean(axis=0), 33)
    fine = spectra - ndimage.median_filter(spectra, (1, 11))  # a median follows the sharp edge of fading's band
    ranks = stats.rankdata(fine, axis=1) / spectra.shape[1] - 0.5
    products = 12 * ranks[0] * ranks[1]  # each has a deviation of 1 by chance
    strongest_first = np.cumsum(products[np.argsort(-shape)])  # outside the fading's band there is only noise
    counts = [count for count in (len(products) >> shift for shift in range(5)) if count >= 64]
    return any(strongest_first[count - 1] > _REPEAT_DEVIATIONS * math.sqrt(1.2 * count) for count in counts)


def _nearby_power(series: Floats) -> Floats:
    return np.abs(ndimage.uniform_filter1d(series**2, 129))


def _flattened(series: Floats) -> Floats:
    """About as strong at all frequencies and at all times, save where there was nothing at all."""
    series, order = series - series.mean(), min(_ORDER, len(series) // _ORDER)
    echo = autocorrelation(series * signal.windows.tukey(len(series), 0.2))[: order + 1]
    taps = linalg.solve_toeplitz(np.concatenate([[1 + 1e-6], echo[1:-1]]), echo[1:])
    left = signal.lfilter(np.concatenate([[1], -taps]), [1.0], series)[order:]
    left = np.clip(left / np.sqrt(_nearby_power(left) + 0.01 * left.var() + 1e-300), -4, 4)
    return np.asarray(left - left.mean())


def _spikes(flat: Floats) -> Floats:
    """For each half bin, (u - 2)^2, where u is its power over its neighbours'.

    In a continuous spectrum u is exponential. This is the best test for bins whose expected powers differ a little.
    """
    power = np.abs(fft.rfft(flat * signal.windows.tukey(len(flat), 0.05), 2 * len(flat)))[2:] ** 2
    power = np.minimum(power, _TALLEST * ndimage.median_filter(power, 65))
    return np.asarray((power / (ndimage.uniform_filter1d(power, 33) + 1e-300) - 2) ** 2)


def has_a_spiky_spectrum(times: Floats, series: Floats) -> bool:
    """Whether the periodogram varies from bin to bin by more than chance, in all of the band or its lower part."""
    if len(series) < _LEAST_BINS + _ORDER:
        return False
    order = np.argsort(times, kind="stable")
    flat = _flattened(np.interp(np.arange(times.max() + 1), times[order], series[order]))
    envelope, spikes = _nearby_power(flat), _spikes(flat)
    independent = envelope.mean() ** 2 / ((envelope**2).mean() + 1e-300)  # the share of bins; outages lower it
    counts = [count for count in (len(spikes) >> shift for shift in range(3)) if count >= _LEAST_BINS]
    excesses = ((spikes[:count].mean() - _NOISE_SPIKES) * math.sqrt(independent * count) for count in counts)
    return any(excess > _SPIKE_DEVIATIONS * _NOISE_DEVIATION for excess in excesses)
