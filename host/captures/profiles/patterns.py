"""Predictors for samples that are not one Gaussian process: readings that are held, or that follow a fixed cycle.

A board sees these in plain readings, but averaging and a quick level can blur them, and the search for settings is
drawn to whatever the board misses.
"""

import math

import numpy as np
from scipy import special

from ....codegen.formats.table_format import Table
from ....device.terms import WINDOW
from ...coding.theory import Floats
from .conditioning import Stream, changes
from .forecasting import Forecast

_TAPS = 4
_PERIODS = range(1, 13)
_LEAST_PER_PHASE = 48
_MOST_SAMPLES = 16384
_HELD_RATIO = 4  # of the two deviations; the heavy tails of real fading give 2 or 3
_MARGIN_BITS = 2


def _log_density(values: Floats) -> Floats:
    """In bits, from how closely each value's neighbours in rank lie."""
    order, reach = np.argsort(values), max(round(math.sqrt(len(values))), 2)
    ranks, density = np.arange(len(values)), np.zeros(len(values))
    low, high = np.maximum(ranks - reach, 0), np.minimum(ranks + reach, len(values) - 1)
    density[order] = (high - low) / len(values) / (values[order[high]] - values[order[low]] + 1e-3)
    return np.log2(density)


def _log_density_knowing_holds(steps: Floats) -> Floats:
    """For someone who knows which readings were held, as he may from the probes' timing. Very low if none was."""
    variances, shares = np.quantile(steps**2, [0.2, 0.9]) + 1e-7, np.ones(2)
    for _ in range(12):  # expectation and maximization, for two normal laws
        logs = -(steps[:, None] ** 2) / (2 * variances) - np.log(2 * np.pi * variances) / 2
        belongs = special.softmax(logs + np.log(shares), axis=1)
        shares = belongs.sum(axis=0) + 1e-9
        variances = belongs.T @ steps**2 / shares + 1e-7
    distinct = variances[1] > _HELD_RATIO**2 * variances[0]
    return np.asarray((belongs * logs).sum(axis=1) / math.log(2) - 99 * (not distinct))


def _gains(series: Floats, last: Floats, kept_level: float) -> Floats:
    """Each sample's gain in bits, with the period and the residual that gain most overall."""
    past = np.stack([last, *(np.concatenate([np.zeros(lag), series[:-lag]]) for lag in range(1, _TAPS + 1))], axis=1)
    standard = -(series**2) / (2 * math.log(2)) - math.log2(2 * math.pi) / 2
    best = np.zeros(len(series))
    for period in (period for period in _PERIODS if len(series) >= period * _LEAST_PER_PHASE):
        density = np.zeros(len(series))
        for phase in (slice(start, None, period) for start in range(period)):
            fitted = past[phase] @ np.linalg.lstsq(past[phase], series[phase], rcond=1e-6)[0]
            options = [_log_density(series[phase] - guess) for guess in (fitted, kept_level * last[phase])]
            options.append(
                _log_density_knowing_holds(series[phase] - kept_level * last[phase]) if period == 1 else options[0]
            )
            density[phase] = max(options, key=np.sum) - 1.5 * past.shape[1] / len(fitted)  # what fitting gains on noise
        best = max(best, density - standard, key=np.sum)
    return best


def pattern_bits(table: Table, alice: Stream, expected: Forecast) -> int:
    """What these predictors gain in 64 samples of the kept blocks, beyond all that is debited already."""
    assert alice.profile and alice.tags is not None
    count, blocks = alice.profile.components, expected.blocks[: _MOST_SAMPLES // table.length]
    kept = blocks["kept"] > 0
    samples = alice.made[0][: -(-len(blocks) * table.length // count) * count].reshape(-1, count) / 8192
    if not kept.any() or len(samples) <= _TAPS:
        return 0
    last = samples - changes(samples, alice.tags[alice.sample_rows()[: len(samples)], 0])
    kept_level = 1 - 2.0**-alice.profile.level_shift
    gains = np.stack([_gains(samples[:, index], last[:, index], kept_level) for index in range(count)], axis=1)
    by_block = gains.ravel()[: len(blocks) * table.length].reshape(-1, table.length).sum(axis=1)
    excess = float((by_block - blocks["debit"])[kept].mean()) * WINDOW / table.length
    return math.ceil(excess) + _MARGIN_BITS if excess > 0 else 0
