"""The few series by which two sides' samples are compared."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ..readers.capture import Values
from .path import Floats, Track, by_correlation, in_step

_COMPONENTS, _COSINES = 4, 8
_NEARBY = 65  # rows over which a level or a scale is taken as steady
_CHUNK = 8192
_HIGHEST_CORRELATION = 0.98  # a model any sharper would turn on the last digit


def decibels(values: Values, is_level: bool) -> Floats:
    """Levels as they are; amplitudes and complex values in dB, with zeros 60 dB below the mean."""
    if is_level:
        return np.asarray(values.real, np.float64)
    sizes = np.abs(values).astype(np.float64)
    return np.asarray(20 * np.log10(sizes + 1e-3 * sizes.mean() + 1e-30))


def shapes(values: Values, columns: NDArray[np.intp], is_level: bool) -> Floats:
    """The first cosine components across these columns."""
    width = len(columns)
    basis = np.cos(np.pi * np.outer(np.arange(width) + 0.5, np.arange(min(width, _COSINES))) / width) / width
    stretches = (values[at : at + _CHUNK, columns] for at in range(0, len(values), _CHUNK))
    return np.concatenate([decibels(stretch, is_level) @ basis for stretch in stretches])


def less_contexts(levels: Floats, contexts: NDArray[np.uint32]) -> Floats:
    """Without each context's own mean."""
    _, groups, counts = np.unique(contexts, return_inverse=True, return_counts=True)
    return levels - np.column_stack([np.bincount(groups, column) / counts for column in levels.T])[groups]


def liveliest(levels: Floats) -> NDArray[np.intp]:
    """The components that move most, down to 3% of the power of the first."""
    power = (np.diff(levels, axis=0) ** 2).sum(axis=0)
    order = np.argsort(-power, kind="stable")[:_COMPONENTS]
    return np.asarray(order[power[order] >= 0.03 * power.max()])


def _nearby_mean(values: Floats) -> Floats:
    return np.asarray(uniform_filter1d(values, _NEARBY, axis=0, mode="reflect"))


def detrended(levels: Floats) -> Floats:
    """Without the slow drift in which two receivers differ."""
    return levels - _nearby_mean(levels)


def above_noise(levels: Floats) -> Floats:
    """Levels in units of the noise between two sides, shrunk where they move no more than that noise.

    Two still stretches match at every offset, and a search would follow the noise to whichever matches best.
    """
    own_noise = 0.5  # each side brings half of the variance
    correlation = np.clip(1 - 1.2 * own_noise / (_nearby_mean(levels**2).clip(0) + 1e-30), 0, 1)
    return np.asarray(levels * np.sqrt(2 * correlation / (1 + correlation)))


def surprises(levels: Floats) -> Floats:
    """What two earlier rows do not predict of each, scaled to unit variance nearby and with outliers cut.

    Neighbouring rows of a slow channel match at any small offset. Their surprises match only at the right one.
    """
    now = levels - levels.mean(axis=0)
    last, before = (np.concatenate([np.zeros((lag, now.shape[1])), now])[: len(now)] for lag in (1, 2))
    power = (now**2).sum(axis=0) + 1e-300
    first, second = (now * last).sum(axis=0) / power, (now * before).sum(axis=0) / power
    reflection = (second - first**2) / (1 - first**2 + 1e-9)  # Levinson's recursion, which needs no solver
    # Where the channel rests at some level, the errors keep one sign on both sides, whatever the offset.
    errors = detrended(now - first * (1 - reflection) * last - reflection * before)
    nearby = np.maximum(_nearby_mean(errors**2), 0) + 1e-3 * (errors**2).mean(axis=0) + 1e-300
    return np.asarray(np.clip(errors / np.sqrt(nearby), -3, 3))


def correlations(ours: Floats, theirs: Floats) -> Floats:
    """Of each column with its like, from 0 up."""
    size = np.sqrt((ours**2).sum(axis=0) * (theirs**2).sum(axis=0)) + 1e-300
    return np.asarray(np.clip((ours * theirs).sum(axis=0) / size, 0, _HIGHEST_CORRELATION))


def shared(ours: Floats, theirs: Floats) -> Track:
    """What the levels of paired rows have in common: roughly their mutual information, as its `score` in bits."""
    x, y = surprises(ours), surprises(theirs)

    def scored(alike: Floats) -> Track:
        return in_step(by_correlation(x, alike), by_correlation(y, alike))

    # The correlation of all rows may be far below that of the stretches that move, which a sharp model picks out.
    overall = correlations(x, y)
    tracks = [scored(overall), scored(np.sqrt(np.sqrt(overall)) * _HIGHEST_CORRELATION)]
    tracks += [scored(correlations(x[t.matched], y[t.matched])) for t in tracks if 16 < t.matched.sum() < len(x)]
    return max(tracks, key=lambda track: track.score)
