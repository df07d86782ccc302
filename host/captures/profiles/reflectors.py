"""Finds steady motion past reflectors from the power alone, by recovering the phases that the readings hide.

With n reflectors the complex gain has n lines, and its power n (n - 1) / 2. In a short capture those fill the band, so
no test on the power's spectrum tells them from fading. The search is Elser's relaxed reflect-reflect iteration, between
gains of the measured sizes and gains with few lines. A stretch is hidden from it, which only a true solution fills in.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from ...coding.theory import Floats

# A capture's band is counted in bins of its spectrum, which is about its number of fades.
_LEAST_BINS, _MOST_BINS = 40, 1200  # with fewer, chance fills the stretch in; with more, the other tests see further
_HIDDEN_BINS, _LEAST_HIDDEN_ROWS = 20, 32
_MOST_ROWS_A_BIN = 6  # more cost time and tell little
_LEAST_KNOWN = 0.6  # of the probes
_VARIATION = 0.4  # the power of many paths has a deviation equal to its mean; this is how far that may be off
_FLAT = 0.3  # with this share of the power's variance in a flat floor, its band may fill the spectrum
# These solved the most of 10 to 100 simulated reflectors for the time spent.
_KEPT, _RELAXATION, _TAPER = 0.2, 0.5, 2
_STARTS, _STEPS, _STEPS_A_LOOK = 4, 600, 50

Gains = NDArray[np.complex64]


def _bins_in_band(power: Floats) -> int:
    """Up to where 99% of the power's variance lies, apart from noise. The gain's own band has as many."""
    spectrum = np.abs(fft.rfft((power - power.mean()) * signal.windows.tukey(len(power), 0.2))) ** 2
    floor = np.median(spectrum[-len(spectrum) // 8 :]) / math.log(2)  # an exponential's mean, from its median
    if floor > _FLAT * spectrum.mean():
        return len(spectrum)
    below = np.cumsum(spectrum - floor)
    return int(np.argmax(below >= 0.99 * below.max()))


def _with_few_lines(gains: Gains, kept: int) -> Gains:
    """Fades out all but about so many of the strongest bins."""
    spectrum = fft.fft(gains)
    power = spectrum.real**2 + spectrum.imag**2
    weakest = np.partition(power, -kept)[:, -kept, None]
    return np.asarray(fft.ifft(spectrum / (1 + (weakest / (power + 1e-6)) ** 2)))


def _guesses(sizes: Floats, known: NDArray[np.bool_], kept: int) -> Iterator[tuple[float, Floats]]:
    """Now and then as the search goes on: its misfit where the sizes are known, and its sizes at all times."""
    taper = signal.windows.kaiser(len(sizes), _TAPER)  # keeps each line within a few bins
    wanted = (sizes * taper * known).astype(np.float32)
    gains = (wanted * np.exp(2j * np.pi * np.random.default_rng(0).random((_STARTS, len(sizes))))).astype(np.complex64)
    for _ in range(_STEPS // _STEPS_A_LOOK):
        found = np.zeros(gains.shape, np.float32)
        for _ in range(_STEPS_A_LOOK):
            sparse = _with_few_lines(gains, kept)
            reflected = 2 * sparse - gains
            measured = np.where(known, reflected * (wanted / (np.abs(reflected) + 1e-9)), reflected)
            gains += _RELAXATION * (measured - sparse)
            found += np.abs(sparse) / _STEPS_A_LOOK
        misfits = np.linalg.norm((found - wanted)[:, known], axis=1)
        yield float(misfits.min()), found[misfits.argmin()] / taper


def _likeliest_power(powers: list[Floats]) -> Floats | None:
    errors = [abs(power.std() / power.mean() - 1) if power.min() >= 0 < power.max() else math.inf for power in powers]
    return powers[int(np.argmin(errors))] if min(errors, default=math.inf) < _VARIATION else None


def hidden_sizes(numbers: NDArray[np.int64], powers: list[Floats]) -> tuple[Floats, Floats] | None:
    """The gain's sizes in a hidden stretch, as measured and as foretold; None if the capture does not suit.

    `numbers` count the probes, which are evenly spaced in time but may be lost. `powers` are the readings in each
    unit that they might have.
    """
    if (power := _likeliest_power(powers)) is None:
        return None
    numbers, firsts = np.unique(numbers - numbers.min(), return_index=True)
    numbers, power = numbers // max(np.gcd.reduce(numbers), 1), power[firsts] / power.mean()
    if len(numbers) < max(_LEAST_KNOWN * numbers[-1], 2 * _LEAST_BINS):
        return None
    times = np.arange(numbers[-1] + 1)
    power, known = np.interp(times, numbers, power), np.isin(times, numbers)
    if not _LEAST_BINS <= (bins := _bins_in_band(power)) <= _MOST_BINS:
        return None
    every = math.ceil(len(times) / bins / _MOST_ROWS_A_BIN)
    rows = slice(0, every * fft.next_fast_len(int(0.98 * len(times) / every)), every)  # a length that transforms fast
    sizes, known = np.sqrt(power[rows]), known[rows]
    hidden = max(min(len(sizes) // 10, _HIDDEN_BINS * len(sizes) // bins), _LEAST_HIDDEN_ROWS)
    from_middle = np.abs(np.arange(len(sizes)) - len(sizes) // 2)
    judged = known & (from_middle <= 3 * hidden // 8)  # any smooth curve gets the ends of the stretch
    guesses = _guesses(sizes, known & (from_middle > hidden // 2), int(_KEPT * bins))
    _, foretold = min(guesses, key=lambda guess: guess[0])
    return sizes[judged], foretold[judged]
