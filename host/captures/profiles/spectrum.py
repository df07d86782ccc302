"""What a spectrum foretells of a sample, given the time of each probe.

A board predicts a sample from those before it as if they were evenly spaced. In smooth fading one lost probe spoils
that for a whole window, but not for an eavesdropper, who hears when each probe is sent. So this fits a spectrum to the
samples at their true times, and finds what the best linear predictor for that spectrum leaves. With even times it
still sees a sharp band edge in fewer samples than a regression needs.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ....codegen.formats.table_format import Table
from ....device.terms import LINEAR_SOURCE, WINDOW
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .conditioning import Stream, changes, cosine_basis, levels_of, without_levels
from .forecasting import Forecast

_SAMPLES, _LEAST_SAMPLES = 256, 48  # in a stretch
_STRETCHES, _CONTEXTS = 3, 24
_SAMPLES_A_BAND = 10
_FITTING_BITS = 0.72 / _SAMPLES_A_BAND  # a sample: what the bands' fitted powers gain on noise
_HIGHEST = 0.75  # cycles a sample; what is above that counts as noise
_LONGEST_WAIT = 12  # samples; across a longer one nothing is foretold anyway
_ROUNDS = 10
_UNEVEN = 0.05  # waits that vary by less than this share of their mean are even
_CHANCE_STEP = 3  # log2 of how far the fitted powers of two bands can differ by chance
# Set against the attacker on Jakes's spectrum, from 20 to 40 dB and with up to a fifth of the probes lost.
_MARGIN = 1.1


def _waves(times: Floats, bands: int) -> Floats:
    """Sinusoids, averaged as the readings are: for each row of `times`, a band of them after another."""
    waits = np.diff(times.ravel(), prepend=times[0, 0])
    waits = waits.clip(0, _LONGEST_WAIT * times.shape[1] * np.median(waits[waits > 0]))
    times = np.cumsum(waits).reshape(times.shape) * len(times) / waits.sum()
    count = math.ceil(2 * _HIGHEST * len(times) / bands) * bands  # twice as dense as the span resolves
    frequencies = (np.arange(count) + 0.5) * 2 * np.pi * _HIGHEST / count
    waves = sum(np.exp(1j * np.outer(column, frequencies)) for column in times.T) / times.shape[1]
    return np.asarray(waves).view(np.float64)


def log_variance_left(values: Floats, times: Floats) -> float:
    """The mean log2 of the variance that each value has, given those before it, under the likeliest spectrum.

    `times` has a row for each value, with the times of the probes that were averaged into it.
    """
    bands = len(values) // _SAMPLES_A_BAND
    features = np.hstack([_waves(times, bands), np.eye(len(values))])  # the last band is white noise
    width = (features.shape[1] - len(values)) // bands
    band = np.minimum(np.arange(features.shape[1]) // width, bands)
    powers = np.append(np.full(bands, 1 / width / bands), 0.1)
    for _ in range(_ROUNDS):
        covariance = (features * powers[band]) @ features.T
        covariance += 1e-9 * (1 + covariance.max()) * np.eye(len(values))  # keeps noiseless values solvable
        lower = linalg.cholesky(covariance, lower=True)
        whitened, surprises = (linalg.solve_triangular(lower, part, lower=True) for part in (features, values))
        # MacKay's step: each band's power grows by how much more of the data lies along it than was expected.
        powers *= np.bincount(band, (surprises @ whitened) ** 2) / np.bincount(band, (whitened**2).sum(axis=0))
    settled = np.diag(lower)[len(values) // 4 :]  # the first values have little before them
    # The band that straddles a sharp edge is filled to the top, though on average half of it is empty.
    densities = np.log2(powers[:-1] * width / 2 * bands / (2 * _HIGHEST) + powers[-1] + 1e-9)
    straddled = _HIGHEST / bands * max((densities[:-2] - densities[2:]).max() - _CHANCE_STEP, 0)
    return float(2 * np.log2(settled).mean() + math.log2((surprises**2).mean() + 1e-12) - straddled)


def _first_order_gain(change: float) -> float:
    """In bits, what the last value tells of the next, if they have a variance of 1 and this mean square change."""
    return -math.log2(min(change, 2) * (1 - min(change, 2) / 4) + 1e-9) / 2


def _is_uneven(waits: Floats) -> bool:
    return len(waits) > 0 and bool(waits.std() > _UNEVEN * abs(waits.mean()))


class Spectrum:
    """That of Alice's strongest component, in her busiest contexts. The others are taken to be as smooth."""

    def __init__(self, pair: Pair) -> None:
        names, index, counts = np.unique(pair.contexts, return_inverse=True, return_counts=True)
        busiest = np.argsort(-counts, kind="stable")[:_CONTEXTS]
        self._pair, self._rows = pair, [np.flatnonzero(index == at) for at in busiest]
        rank = np.zeros(len(names))
        rank[busiest] = range(len(busiest))
        # The contexts are laid end to end, a quarter of the capture apart.
        logged = (clock for clock in (pair.positions, pair.times) if clock is not None and len(clock))
        clocks = [clock + 1.25 * np.ptp(clock) * rank[index] for clock in logged]
        self._uneven = [clock for clock in clocks if _is_uneven(np.diff(clock[self._rows[0]]))]
        self._clocks = self._uneven or clocks[:1]
        self._gains: dict[int, float] = {}

    def _gain_in(self, rows: NDArray[np.intp]) -> float:
        """In bits a sample, beyond what the last one tells. Each row of `rows` is averaged into a sample."""
        pair, width = self._pair, len(self._pair.used)
        series = levels_of(pair.alice[rows.ravel()][:, pair.used], pair.kind) @ cosine_basis(width, width > 2, 1)[0]
        clocks = [clock[rows] for clock in self._clocks if (np.diff(clock[rows.ravel()]) > 0).any()]
        if not (clocks and len(steps := np.diff(np.unique(series)))):
            return 0.0
        series += np.median(steps) * np.random.default_rng(0).random(len(series))  # as a board dithers coarse readings
        values = without_levels(series.reshape(rows.shape).mean(axis=1), pair.contexts[rows[:, 0]])
        values /= values.std() + 1e-300
        gain = -min(log_variance_left(values, times) for times in clocks) / 2
        return gain - _first_order_gain((np.diff(values) ** 2).mean()) - _FITTING_BITS

    def _gain(self, average: int) -> float:
        """The mean over a few stretches, spread over the capture."""
        groups = np.vstack([rows[: len(rows) // average * average].reshape(-1, average) for rows in self._rows])
        if (count := min(len(groups), _SAMPLES)) < _LEAST_SAMPLES:
            return 0.0
        starts = np.linspace(0, len(groups) - count, min(round(len(groups) / count), _STRETCHES)).astype(np.intp)
        return float(np.mean([self._gain_in(groups[start : start + count]) for start in starts]))

    def unseen_bits(self, table: Table, alice: Stream, expected: Forecast) -> int:
        """What its predictor gains in 64 samples of the kept blocks, beyond all that is debited already."""
        profile, kept = alice.profile, expected.blocks["kept"] > 0
        assert profile and alice.tags is not None
        if not (kept.any() and (self._uneven or profile.pace == LINEAR_SOURCE)):  # the stale share is more than this
            return 0
        if profile.average not in self._gains:
            self._gains[profile.average] = self._gain(profile.average)
        beyond = self._gains[profile.average]
        if self._uneven and profile.pace == LINEAR_SOURCE:  # no other debit covers this, so chance counts against it
            beyond += _FITTING_BITS
        elif beyond <= _FITTING_BITS:
            return 0
        samples = alice.made[0].reshape(-1, profile.components) / 8192
        steps = changes(samples, alice.tags[alice.sample_rows(), 0])
        steps += (samples - steps) / 2**profile.level_shift  # as they were before the running level was taken off
        gain = _first_order_gain((steps**2).mean()) + _MARGIN * beyond
        debit = float(expected.blocks["debit"][kept].mean())
        if expected.total:  # that is the larger of the two sides' for each block, and the ledger's total takes less
            debit = min(debit, (expected.reconciled[kept].sum() - expected.total - profile.paid_bits) / kept.sum())
        return math.ceil(max(WINDOW * (gain - debit / table.length), 0))
