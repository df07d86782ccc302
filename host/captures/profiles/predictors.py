"""Linear predictors that a board cannot afford: of high order, across components and contexts, and from any lag.

What they gain beyond the board's own becomes the profile's `unseen_bits`.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, ndimage, signal

from ....device.terms import WINDOW
from ...coding.theory import Floats
from .conditioning import Stream

_BOARD_ORDER = 8
_ORDERS = (16, 48, 128, 256)
_MOST_SAMPLES = 12288
_FAR_DEVIATIONS = 4.5  # chance gets this far at one lag in 150,000
_FAR_ROUNDS, _FAR_BATCH = 4, 24
_NEIGHBOURS = 4  # contexts on either side


def _lagged(series: Floats, places: Floats, lags: "range | list[int]") -> Floats:
    padded = np.concatenate([series, [0]])
    return np.asarray(padded[np.maximum(places.astype(np.intp)[:, None] - np.array(lags, np.intp), -1)])


def _residual(target: Floats, features: Floats) -> Floats:
    gram = features.T @ features
    gram += (1e-9 * np.trace(gram) / max(len(gram), 1) + 1e-9) * np.eye(len(gram))  # keeps degenerate columns solvable
    return np.asarray(target - features @ linalg.cho_solve(linalg.cho_factor(gram), features.T @ target))


def _by_age(values: Floats, waits: Floats) -> Floats:
    """One column for each octave of waiting that occurs often enough."""
    octaves = np.floor(np.log2(np.maximum(waits, 1)))
    common = [octave for octave in np.unique(octaves) if (octaves == octave).sum() >= 16]
    return np.asarray(values[:, None] * (octaves[:, None] == np.array(common)))


def _latest(contexts: Floats, offset: int, back: int) -> Floats:
    """For each row, the `back`-th latest earlier row of the context `offset` away; -1 if there is none."""
    rows = np.arange(len(contexts))
    keys = np.sort(contexts * len(rows) + rows)
    at = np.searchsorted(keys, (contexts + offset) * len(rows) + rows) - back
    found = keys[np.maximum(at, 0)]
    return np.where((at >= 0) & (found // len(rows) == contexts + offset), found % len(rows), -1)


class _Component:
    """Regressions for one component's samples."""

    def __init__(self, samples: Floats, index: int, contexts: Floats, clock: Floats) -> None:
        self._flat, self._own, self._count = samples.ravel(), samples[:, index], samples.shape[1]
        self._places = np.arange(len(samples)) * self._count + index
        self._contexts, self._clock = contexts, clock
        near = _lagged(self._flat, self._places, range(1, (_BOARD_ORDER if self._count == 1 else 0) + 1))
        self._base = np.hstack([near, self._from_context(0, 1)])
        # Still and lively stretches weigh the same, as they do in the ledger.
        first = _residual(self._own, self._base) ** 2
        self._weights = (ndimage.uniform_filter1d(first, 33, mode="reflect") + 0.02 * first.mean() + 1e-12) ** -0.5

    def _from_context(self, offset: int, back: int) -> Floats:
        rows = _latest(self._contexts, offset, back).astype(np.intp)
        return _by_age(np.where(rows >= 0, self._own[rows], 0), self._clock - self._clock[rows])

    def _fit(self, features: Floats) -> tuple[float, Floats]:
        """The log of the variance left, with a handicap of 1.5 times what the features would gain on noise."""
        left = _residual(self._own * self._weights, features * self._weights[:, None])
        return math.log2(left @ left + 1e-12) - 1.5 * math.log2(1 - features.shape[1] / len(left)), left

    def _extras(self) -> Iterator[Floats]:
        count, hops = self._count, self._contexts.any()
        if count > 1:
            yield from (_lagged(self._flat, self._places, range(k * count + 1, (k + 1) * count + 1)) for k in range(4))
        if hops or len(np.unique(np.diff(self._clock))) > 1:
            yield from (self._from_context(0, back) for back in range(2, 7))
        for offset in range(1, _NEIGHBOURS + 1) if hops else ():
            yield np.hstack([self._from_context(side * offset, back) for side in (1, -1) for back in (1, 2)])
        start = _BOARD_ORDER + 1 if count == 1 else 5
        for order in _ORDERS if count == 1 else _ORDERS[:1]:
            yield _lagged(self._flat, self._places, range(start * count, order * count + 1, count))
            start = order + 1

    def _far_lags(self, left: Floats) -> list[int]:
        spread = np.zeros(len(self._flat))
        spread[self._places] = left * self._weights
        products = signal.correlate(spread, self._flat, method="fft")[len(spread) :]
        chance = signal.correlate(spread**2, self._flat**2, method="fft")[len(spread) :]
        scores = np.abs(products) / np.sqrt(np.maximum(chance, 1e-6 * chance.max() + 1e-30))
        return [int(at) + 1 for at in np.argsort(-scores)[:_FAR_BATCH] if scores[at] > _FAR_DEVIATIONS]

    def extra_gain(self) -> float:
        """In bits a sample."""
        features, room = self._base, len(self._own) // 4
        if features.shape[1] >= room:
            return 0.0
        base, left = self._fit(features)
        best = base
        for extra in self._extras():
            trial = np.hstack([features, extra])
            if trial.shape[1] < room and (fit := self._fit(trial))[0] < best:
                features, (best, left) = trial, fit
        for _ in range(_FAR_ROUNDS):
            trial = np.hstack([features, _lagged(self._flat, self._places, self._far_lags(left))])
            if not features.shape[1] < trial.shape[1] < room:
                break
            features, (variance, left) = trial, self._fit(trial)
            best = min(best, variance)
        return (base - best) / 2


def unseen_bits(stream: Stream) -> int:
    """What these predictors gain in 64 samples beyond a board's own, at the capture's start or its end."""
    assert stream.profile and stream.tags is not None
    samples, tags = stream.made[0].reshape(-1, stream.profile.components) / 8192, stream.tags[stream.sample_rows()]
    if len(samples) < 16:
        return 0
    waits = np.diff(tags[:, 1], prepend=tags[:1, 1])  # unsigned, so a wrap does no harm
    clock = np.cumsum(waits, dtype=np.float64) if waits.any() else np.arange(len(samples), dtype=np.float64)
    rows, gains = _MOST_SAMPLES // samples.shape[1], []
    for part in [slice(rows), slice(-rows, None)][: 1 + (len(samples) > rows)]:
        inputs = tags[part, 0].astype(np.float64), clock[part]
        gains.append(
            np.mean([_Component(samples[part], index, *inputs).extra_gain() for index in range(samples.shape[1])])
        )
    # Where more taps help, still more would, if there were the samples to fit them. The true model needs no fitting.
    bits = WINDOW * float(max(gains))
    return round(1.5 * bits + min(bits, 3))
