"""From a capture's measurements to a board's integers and samples."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....codegen.formats.profile_format import Profile
from ....device.centring import SILENT_PROBES
from ....device.profile import AMPLITUDE, COMPLEX, LEVEL, LOG_POWER, RELATIVE_SIZE
from ...coding import engine
from ...coding.engine import Samples
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from ..readers.capture import Values

Weights = NDArray[np.int64]
Tags = NDArray[np.uint32]
_LOG_UNIT = 4096 / math.log(2)  # the board's log power, per neper


def levels_of(values: Values, kind: int, domain: int = LOG_POWER) -> Floats:
    """What a board weights, up to a factor: levels as they are; otherwise log powers, sizes or relative sizes."""
    if kind == LEVEL:
        return np.asarray(values, np.float64)
    sizes = np.abs(values).astype(np.float64)
    if domain == LOG_POWER:
        return np.asarray(_LOG_UNIT * np.log(sizes**2 + 1e-6 * (sizes**2).mean() + 1e-30))
    return np.asarray(sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300) if domain == RELATIVE_SIZE else sizes)


def to_weights(vectors: Floats, room: float) -> Weights:
    """Rows of 8-bit weights whose sizes add up to `room` at most.

    A row that summed to zero still does, exactly, so that a receiver's gain cancels.
    """
    rows = []
    for vector in vectors:
        balanced = abs(vector.sum()) < 1e-6 * np.abs(vector).sum()
        exact = vector * min(126 / np.abs(vector).max(), room / np.abs(vector).sum())
        row = np.round(exact).astype(np.int64)
        if balanced and (excess := int(row.sum())):
            row[np.argsort((exact - row) * np.sign(excess), kind="stable")[: abs(excess)]] -= np.sign(excess)
        rows.append(row)
    return np.array(rows)


def cosine_basis(width: int, first: int, count: int) -> Floats:
    """The DCT across frequency. Its first row is the common level."""
    return np.cos(np.pi * np.arange(first, first + count)[:, None] * (np.arange(width) + 0.5) / width)


@dataclass(frozen=True)
class Units:
    """How one side's measurements become a board's integers."""

    exponent: int
    shift: int
    step: int

    @classmethod
    def of(cls, values: Values, kind: int) -> "Units":
        sample = values[:: max(values.size // 200_000, 1)]
        parts = np.concatenate([sample.real.ravel(), sample.imag.ravel()]) if kind == COMPLEX else sample.real.ravel()
        peak = float(np.quantile(np.abs(parts), 0.999)) * 1.3 + 1e-30
        # The common level adds up to 24 columns' worth, and a component must stay within 2^19.
        ceiling = 2**19 / (min(values.shape[1], 24) if kind == LEVEL else 1)
        whole = kind != COMPLEX and bool((parts == np.round(parts)).all()) and peak < min(ceiling, 23000)
        exponent = 0 if whole else min(max(math.floor(math.log2(min(ceiling, 23000) / peak)), -100), 100)
        if kind == COMPLEX:
            return cls(exponent, 0, 0)
        distinct = np.unique(parts)
        gaps = np.diff(distinct) if len(distinct) > 1 else np.ones(1)
        step = max(float(np.median(gaps) if 2 * len(distinct) < len(parts) else gaps.min()) * 2.0**exponent, 1)
        shift = int(min(max(math.log2(min(ceiling / (peak * 2.0**exponent), 65535 / step)), 0), 12))
        # A step below 1/300 of the movement is finer than the quantizer's cells.
        coarse = 300 * step > np.std(np.diff(values[:4096].real, axis=0, prepend=values[:1].real)) * 2.0**exponent
        return cls(exponent, shift, min(round(step * 2**shift), 65535) if coarse else 0)


def to_readings(values: Values, kind: int, exponent: int) -> Samples:
    parts = np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1) if kind == COMPLEX else values.real
    scaled = np.round(np.asarray(parts, np.float64) * 2.0**exponent)
    return np.clip(scaled, 0 if kind == AMPLITUDE else -32768, 32767).astype(np.int16)


def tags_of(pair: Pair) -> Tags:
    """Each row's context, numbered from 0 in rising order, and its time in microseconds or 0."""
    contexts = np.unique(pair.contexts, return_inverse=True)[1]
    times = np.zeros(len(contexts))
    if pair.times is not None and len(contexts):
        times = np.round(1e6 * (pair.times - pair.times[0])) % (2**32 - 1) + 1
    return np.stack([contexts, times], axis=1).astype(np.uint32)


def without_levels(levels: Floats, contexts: NDArray[np.uint32]) -> Floats:
    """Each row less the mean of its context."""
    _, index, counts = np.unique(contexts, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), *levels.shape[1:]))
    np.add.at(sums, index, levels)
    return np.asarray(levels - (sums.T / counts).T[index])


def changes(levels: Floats, contexts: NDArray[np.uint32]) -> Floats:
    """Each row less the one before it in its context; 0 for a context's first."""
    order, steps = np.argsort(contexts, kind="stable"), np.zeros_like(levels)
    later, earlier = order[1:], order[:-1]
    same = contexts[later] == contexts[earlier]
    steps[later[same]] = levels[later[same]] - levels[earlier[same]]
    return steps


def lively(steps: Floats) -> NDArray[np.bool_]:
    """The rows in whose surroundings the radio was not lying still."""
    if not len(steps):
        return np.zeros(0, np.bool_)
    energy = (steps.reshape(len(steps), -1) ** 2).mean(axis=1)
    energy = np.minimum(energy, np.quantile(energy, 0.98))  # a stray packet is no movement
    nearby = ndimage.uniform_filter1d(energy, max(32 // steps[0].size, 6), mode="nearest")
    return np.asarray(nearby >= 0.1 * (nearby**2).sum() / (nearby.sum() + 1e-300))  # a tenth of the lively rows' level


@dataclass(frozen=True)
class Stream:
    """One side as its board gets it: readings with their profile and tags, or samples that need none."""

    readings: Samples
    profile: Profile | None
    tags: Tags | None = None
    side: int = 0

    @functools.cached_property
    def made(self) -> tuple[Samples, Samples | None]:
        """The samples, and the `held` values beside them."""
        if not self.profile:
            return self.readings.ravel(), None
        return engine.run_frontend(self.profile.data, self.readings, self.side, self.tags)

    def rows(self, keep: NDArray[np.bool_] | slice) -> "Stream":
        return Stream(self.readings[keep], self.profile, None if self.tags is None else self.tags[keep], self.side)

    def with_profile(self, profile: Profile) -> "Stream":
        return Stream(self.readings, profile, self.tags, self.side)

    def sample_rows(self) -> NDArray[np.intp]:
        """The probe that completed each row of samples, under a version 2 profile."""
        assert self.profile and self.tags is not None
        contexts = self.tags[:, 0]
        order, place = np.argsort(contexts, kind="stable"), np.zeros(len(contexts), np.intp)
        place[order] = np.arange(len(order)) - np.searchsorted(contexts[order], contexts[order])
        counted = place + 1 - SILENT_PROBES
        return np.flatnonzero((counted > 0) & (counted % self.profile.average == 0))
