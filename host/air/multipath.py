"""A room's channel: Rayleigh fading with an exponential delay profile and Jakes's Doppler spectrum.

Every echo is filtered noise rather than a sum of tones, so the channel never runs out of news, however long the run.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from .ether import Transmission

DELAY_SPREAD_NS = 50.0
_DELAYS_NS = np.arange(2.5, 500, 5)  # finer than a band of 100 MHz can resolve
_CHANNELS = np.arange(101)
_KNOTS_A_CYCLE = 16  # of the highest Doppler frequency; a cubic between them is exact to -60 dB
_FILTER_KNOTS = 1024
Complex = NDArray[np.complex128]


@functools.cache
def _doppler_filter() -> NDArray[np.float64]:
    """Unit white noise through this has the correlation J0(2 pi f t)."""
    edges = (np.arange(_FILTER_KNOTS + 1) - _FILTER_KNOTS / 2 - 0.5) / _FILTER_KNOTS * _KNOTS_A_CYCLE
    power = np.diff(np.arcsin(np.clip(edges, -1, 1)))  # Jakes's spectrum, integrated over each bin
    taps = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(np.sqrt(power)))).real * np.hanning(_FILTER_KNOTS)
    return np.asarray(taps / np.linalg.norm(taps))


@functools.cache
def _echoes_to_channels() -> Complex:
    power = np.exp(-_DELAYS_NS / DELAY_SPREAD_NS)
    return np.asarray(np.sqrt(power / power.sum())[:, None] * np.exp(-2e-3j * np.pi * np.outer(_DELAYS_NS, _CHANNELS)))


class Path:
    """The gain between two places, the same both ways, with a mean power of 1."""

    def __init__(self, doppler_hz: float, seed: tuple[int, ...]) -> None:
        self._knots_per_us, self._seed = doppler_hz * _KNOTS_A_CYCLE / 1e6, seed
        self._stretches: dict[int, Complex] = {}

    def _noise(self, stretch: int) -> Complex:
        parts = np.random.default_rng([*self._seed, stretch]).standard_normal((2, _FILTER_KNOTS, len(_DELAYS_NS)))
        return np.asarray((parts[0] + 1j * parts[1]) / math.sqrt(2))

    def _stretch(self, number: int) -> Complex:
        """Knots by channels, with three knots of the next stretch."""
        if number not in self._stretches:
            noise = np.concatenate([self._noise(number + ahead) for ahead in range(3)])
            spectrum = np.fft.fft(noise, axis=0) * np.fft.fft(_doppler_filter(), len(noise))[:, None]
            echoes = np.fft.ifft(spectrum, axis=0)[_FILTER_KNOTS : 2 * _FILTER_KNOTS + 3]
            self._stretches.pop(number - 2, None)
            self._stretches[number] = echoes @ _echoes_to_channels()
        return self._stretches[number]

    def gain(self, time_us: float, channel: int) -> complex:
        knot, t = divmod(time_us * self._knots_per_us, 1)
        number, first = divmod(int(knot), _FILTER_KNOTS)
        a, b, c, d = self._stretch(number)[first : first + 4, channel].tolist()
        return (
            complex((t - 2) * (t - 1) * (3 * (t + 1) * b - t * a) + t * (t + 1) * ((t - 1) * d - 3 * (t - 2) * c)) / 6
        )


class Multipath:
    """Every two radios have a path of their own, at the same mean SNR.

    The antenna numbered `eve` shares part of the path between radios 0 and 1: its power has the correlation
    `eve_correlation` with theirs.
    """

    def __init__(self, doppler_hz: float, snr_db: float, seed: int, eve: int = -1, eve_correlation: float = 0) -> None:
        self._doppler_hz, self._seed, self._amplitude = doppler_hz, seed, 10 ** (snr_db / 20)
        self._eve, self._eve_correlation = eve, eve_correlation
        self._paths: dict[tuple[int, int], Path] = {}

    def path(self, one: int, other: int) -> Path:
        ends = min(one, other), max(one, other)
        if ends not in self._paths:
            self._paths[ends] = Path(self._doppler_hz, (self._seed, *ends))
        return self._paths[ends]

    def amplitude(self, sent: Transmission, receiver: int) -> complex:
        gain = self.path(sent.sender, receiver).gain(sent.address_end, sent.channel)
        if receiver == self._eve and self._eve_correlation:
            shared = self.path(0, 1).gain(sent.address_end, sent.channel)
            gain = math.sqrt(self._eve_correlation) * shared + math.sqrt(1 - self._eve_correlation) * gain
        return self._amplitude * gain

    def reading(self, sent: Transmission, receiver: int) -> float | None:
        return None
