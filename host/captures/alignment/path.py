"""Follows the offset between two series through their slips, a window at a time, so in linear time and memory."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ....codegen.build.c_sources import folder_sources
from ....codegen.build.compiler import load_library

Floats = NDArray[np.float64]
Numbers = NDArray[np.int64]
Scored = NDArray[np.float32]  # for each row, its coordinates and then its own part of a match's score; NaN if absent

_DECLARATIONS = """
typedef struct { const float *rows; int64_t count; } series;
typedef struct { float slip, wider, rest, worst; } prices;
float find_path(const series *, const series *, int, int64_t, int, int64_t, int, int64_t, const prices *, void *,
                void *, void *, void *, void *);
"""
_MATCHED, _RESTED, _SKIPPED = range(3)
_WINDOW, _SETTLED = 512, 384  # the end of a window is aligned again with the next, which knows what follows
_REACH, _FAR_REACH = 64, 2048  # the most rows that one side may lose within a window, and in an outage
_LONGEST_PAUSE = 8  # windows between searches for an outage, while those find nothing
_WIDER, _REST, _WORST = 0.5, 8.0, -8.0  # prices in bits: see path.c
_NEARBY = 25  # rows; chance hardly ever matches half as many
_OUTAGE_MARGIN = 24  # bits; chance gains that much in one of 16 million searches


@functools.cache
def _library() -> tuple[Any, Any]:
    return load_library(folder_sources(Path(__file__).parent, "path.c"), _DECLARATIONS)


@dataclass(frozen=True)
class Track:
    """An offset for each of our rows: row i goes with their row i + offset."""

    offsets: Numbers
    matched: NDArray[np.bool_]  # the rows that bear it out
    gains: NDArray[np.float32]  # in bits
    score: float


def _window(ours: Scored, theirs: Scored, first: int, count: int, start: int, reach: int, slip: float) -> Track:
    ffi, lib = _library()
    band, far = 2 * reach + 1, reach > _REACH
    buffers = [ffi.from_buffer("float[]", side) for side in (ours, theirs)]
    sides = [ffi.new("series *", (buffer, len(side))) for buffer, side in zip(buffers, (ours, theirs), strict=True)]
    # An outage pays for its length once, not by the row.
    prices = ffi.new("prices *", (slip + far * math.log2(band), 0.001 if far else _WIDER, _REST, _WORST))
    offsets, fates, gains = np.empty(count, np.int64), np.empty(count, np.uint8), np.empty(count, np.float32)
    arrays = np.empty(count * band, np.uint8), np.empty(3 * (band + 1), np.float32), offsets, fates, gains
    where = first, count, start - reach, band, start
    score = lib.find_path(*sides, ours.shape[1] - 1, *where, prices, *map(ffi.from_buffer, arrays))
    # A row that was passed over keeps the offset before it; the next offset then takes its partner away.
    latest = np.maximum.accumulate(np.where(fates != _SKIPPED, np.arange(count), -1))
    partners = first + np.arange(count) + offsets
    matched = (fates == _MATCHED) & (partners >= 0) & (partners < len(theirs))
    return Track(np.where(latest < 0, start, offsets[latest]), matched, gains, score)


def in_step(ours: Scored, theirs: Scored) -> Track:
    """How well two series match just as they are."""
    parts = [_window(ours, theirs, at, min(2**15, len(ours) - at), 0, 0, 0) for at in range(0, len(ours), 2**15)]
    return _joined(parts, sum(part.score for part in parts))


def _joined(parts: list[Track], score: float) -> Track:
    offsets = np.concatenate([part.offsets for part in parts])
    return Track(offsets, np.concatenate([p.matched for p in parts]), np.concatenate([p.gains for p in parts]), score)


def follow(ours: Scored, theirs: Scored, start: int, slip: float, advance: Callable[[int], object] = int) -> Track:
    """The best path from the offset `start`, where each slip costs `slip` bits. `advance` hears of the rows done."""
    parts: list[Track] = []
    far_reach = min(_FAR_REACH, len(ours) + len(theirs) + _REACH)
    pause = waited = furthest = 0
    while (first := len(parts) * _SETTLED) < len(ours):
        count, offset = min(_WINDOW, len(ours) - first), int(parts[-1].offsets[-1]) if parts else start
        track = _window(ours, theirs, first, count, offset, _REACH, slip)
        if track.matched[_SETTLED - _WINDOW :].mean() > 0.5:
            pause = waited = 0
        elif waited < pause and furthest < first < len(ours) - _WINDOW:
            waited += 1
        else:
            far = _window(ours, theirs, first, count, offset, far_reach, slip)
            if far.score <= track.score + _OUTAGE_MARGIN:
                pause = min(2 * pause + 1, _LONGEST_PAUSE)
            elif waited:  # the outage may have ended in a window that was passed over
                del parts[-waited:]
                waited, furthest = 0, first
                continue
            else:
                track, pause = far, 0
            waited = 0
        parts.append(Track(track.offsets[:_SETTLED], track.matched[:_SETTLED], track.gains[:_SETTLED], 0))
        advance(_SETTLED * (first >= furthest))
        furthest = max(furthest, first)
    whole = _joined(parts, 0)
    offsets = _held(whole, start)
    changes = slip * np.count_nonzero(np.diff(offsets)) + _REST * np.count_nonzero(np.diff(whole.matched)) / 2
    return Track(offsets, whole.matched, whole.gains, float(whole.gains.sum(dtype=np.float64) - changes))


def _held(track: Track, start: int) -> Numbers:
    """Each offset from where it is borne out. Taken up at a chance match, a far one would claim paired rows."""

    def since(sure: NDArray[np.bool_]) -> Numbers:
        latest = np.maximum.accumulate(np.where(sure, np.arange(len(sure)), sure.argmax()))
        return np.asarray(track.offsets[latest]) if sure.any() else np.full(len(sure), start)

    dense = track.matched & (uniform_filter1d(track.matched.astype(np.float32), _NEARBY, mode="nearest") > 0.5)
    return since(dense | (track.matched & (np.abs(track.offsets - since(dense)) < _NEARBY)))


def by_correlation(values: Floats, correlations: Floats) -> Scored:
    """Scores a match by its log-likelihood ratio, for columns of unit variance with these correlations across sides.

    That ratio is -log(1 - r²)/2 + r(x² + y²)/(2 + 2r) - r(x - y)²/(2 - 2r²) nats for each column, and each side
    carries half of its first term.
    """
    r = np.asarray(correlations)
    own = (-np.log(1 - r**2) / 4 + r * values**2 / (2 + 2 * r)).sum(axis=1) / math.log(2)
    return np.column_stack([values * np.sqrt(r / (2 - 2 * r**2) / math.log(2)), own]).astype(np.float32)


def by_distance(values: Floats, reward: float) -> Scored:
    """Scores a match at `reward` bits on average, for columns that differ across sides by noise of unit variance."""
    own = np.full(len(values), (reward + values.shape[1] / 2 / math.log(2)) / 2)
    return np.column_stack([values / math.sqrt(2 * math.log(2)), own]).astype(np.float32)


def on_grid(rows: Scored, slots: Numbers) -> Scored:
    """With each row at its slot, counted from 0, and the slots between them absent."""
    grid = np.full((int(slots.max()) + 1, rows.shape[1]), np.nan, np.float32)
    grid[slots[::-1]] = rows[::-1]  # of two rows in one slot, the first counts
    return grid


def clear_offset(ours: Scored, theirs: Scored) -> int | None:
    """The one offset at which the series correlate far better than at the others, if there is such."""
    size = 1 << (len(ours) + len(theirs)).bit_length()
    spectrum = sum(
        np.fft.rfft(np.nan_to_num(x), size).conj() * np.fft.rfft(np.nan_to_num(y), size)
        for x, y in zip(ours.T[:-1], theirs.T[:-1], strict=True)
    )
    lags = np.arange(1 - len(ours), len(theirs))
    overlap = np.minimum(len(ours), len(theirs) - lags) - np.maximum(0, -lags)
    # Chance grows as the root of the overlap. The 16 more rows keep a few lucky ones at the ends from winning.
    peaks = np.fft.irfft(spectrum, size)[lags] / np.sqrt(overlap + 16)
    chance = np.median(np.abs(peaks)) / 0.6745  # the deviation, for a normal distribution
    return int(lags[peaks.argmax()]) if peaks.max() > 6 * chance > 0 else None
