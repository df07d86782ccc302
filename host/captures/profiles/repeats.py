"""Finds the parts of a capture that say again what an earlier part has said: loops, laps and delayed columns."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, signal, special, stats

from ....device.monitor import HISTORY
from ....device.terms import WINDOW
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .conditioning import cosine_basis, levels_of, without_levels
from .pauses import moving_rows

_ORDER = 8
_SPANS = (32, 96)  # values in a stretch: the short one for short laps, the long one for noisy ones
_SPEEDS = 1.45  # a lap may be this much faster or slower
_STRETCHES = 24  # tried at each span and scale
_REACH = 4096  # values searched at the start, and as many just before the stretch
_MARGIN = 1.5  # deviations above the best match that chance is expected to give
_EVIDENCE = 5.0  # such deviations in all, before any stretch counts as a repeat
_COPY = 0.5  # a correlation of innovations from which a column counts as another's copy


def autocorrelation(series: Floats) -> Floats:
    """From lag 0, as a share of the whole series' energy."""
    centred = series - series.mean()
    products = signal.correlate(centred, centred, method="fft")[len(series) - 1 :]
    return np.asarray(products / (products[0] + 1e-300))


def _normal(series: Floats) -> Floats:
    return np.asarray(special.ndtri(stats.rankdata(series) / (len(series) + 1)))


def _innovations(series: Floats) -> Floats:
    """What the last few values do not predict, made normal, so that chance matches have a known size."""
    gaps = np.diff(np.unique(series[:_REACH]))
    step = float(np.median(gaps)) if len(gaps) else 1.0
    series = series + step * np.random.default_rng(0).random(len(series))  # or whole numbers would match exactly
    series = _normal(series)  # or the cusp of one deep fade would match that of another
    echo = autocorrelation(series)[: _ORDER + 1]
    taps = linalg.solve_toeplitz(np.concatenate([[1 + 1e-6], echo[1:-1]]), echo[1:])
    left = signal.lfilter(np.concatenate([[1], -taps]), [1.0], series - series.mean())
    left -= ndimage.uniform_filter1d(left, 9)  # or two stretches in which the radio lay still would match
    local = np.sqrt(np.abs(ndimage.uniform_filter1d(left**2, 17))) + 1e-300
    return _normal(left / local)


def _excess(series: Floats, start: int, span: int) -> float:
    """How far the best earlier match of a stretch, at any speed and either way round, is above chance."""
    past = series[:start] if start <= 2 * _REACH else np.concatenate([series[:_REACH], series[start - _REACH : start]])
    count = math.ceil(math.log(_SPEEDS) * span / 1.5)
    places = np.arange(span) * _SPEEDS ** (np.arange(-count, count + 1)[:, None] / count)
    shapes = np.interp(start + places, np.arange(len(series)), series)
    shapes = np.concatenate([shapes, shapes[:, ::-1]])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    size = fft.next_fast_len(len(past), real=True)
    spectra = fft.rfft(shapes.astype(np.float32), size).conj() * fft.rfft(past.astype(np.float32), size)
    energies = np.cumsum(np.concatenate([[0], past**2]))
    matches = fft.irfft(spectra, size)[:, : len(past) - span + 1].max(axis=0) / np.sqrt(
        energies[span:] - energies[:-span]
    )
    # Whitening leaves a little colour, and stretching adds some, which gives the stretch fewer degrees of freedom.
    freedom = span / (1 + 2 * (autocorrelation(series[: 2 * _REACH])[1:16] ** 2).sum())
    deviations = math.sqrt(-freedom * math.log(1 - min(float(matches.max()), 0.999) ** 2))
    return deviations - math.sqrt(2 * math.log(len(shapes) * len(matches)))


def _laps(series: Floats) -> Iterator[tuple[int, int]]:
    """The ranges of rows that go over earlier ground, at each scale of time."""
    for scale in (4**power for power in range(8) if len(series) >= 4**power * 8 * _SPANS[0]):
        coarse = _innovations(series[: len(series) // scale * scale].reshape(-1, scale).mean(axis=1))
        for span in (span for span in _SPANS if len(coarse) >= 4 * span):
            last = len(coarse) - math.ceil(_SPEEDS * span)
            starts = np.unique(np.linspace(span, last, min(_STRETCHES, last // span + 1)).astype(int)).tolist()
            excesses = np.array([_excess(coarse, start, span) for start in starts])
            hits = np.flatnonzero(excesses > _MARGIN)
            if excesses[hits].sum() < _EVIDENCE:
                continue
            edges = [span, *starts, len(coarse) + 1]
            if 3 * len(hits) > len(starts) - hits[0]:  # the stretches that missed were only harder to match
                yield edges[hits[0]] * scale, len(series)
            yield from ((edges[hit] * scale, edges[hit + 2] * scale) for hit in hits)


def _first_echo(series: Floats) -> int | None:
    """The least lag, beyond what a board remembers, at which the series comes back at the same speed."""
    nearest = HISTORY - WINDOW
    if len(series) < nearest + 32:
        return None
    echo = autocorrelation(_innovations(series))
    overlap = np.arange(len(series), 0, -1)
    chance = np.sqrt(overlap * (1 + 2 * (echo[1:WINDOW] ** 2).sum())) / len(series)  # Bartlett's formula
    loud = (echo > np.maximum(7 * chance, 0.15 * overlap / len(series)))[nearest:]
    return nearest + int(np.argmax(loud)) if loud.any() else None


def _leading_series(pair: Pair) -> Iterator[Floats]:
    """The common level and, since that may hold a hidden gain, the tilt across the columns."""
    levels = levels_of(pair.alice[:, pair.used], pair.kind)
    for vector in cosine_basis(len(pair.used), 0, 1 + (len(pair.used) > 2)):
        if (series := without_levels(levels @ vector, pair.contexts)).std() > 1e-9 * np.abs(levels).max():
            yield series / series.std()


def repeated_rows(pair: Pair) -> NDArray[np.bool_]:
    """Which of Alice's rows go over earlier ground."""
    repeated = np.zeros(len(pair.alice), np.bool_)
    if len(repeated) < _SPANS[0]:
        return repeated
    contexts, counts = np.unique(pair.contexts, return_counts=True)
    views = [np.ones(len(repeated), np.bool_)] + [pair.contexts == contexts[counts.argmax()]] * (len(counts) > 1)
    if (moving := moving_rows(pair)) is not None:  # stops on the way make each lap look new, and match each other
        views = [view & moving for view in views]
    for rows in (np.flatnonzero(view) for view in views if view.any()):
        places = np.concatenate([rows, [len(repeated)]])
        for series in _leading_series(pair.rows(rows)):
            echo = _first_echo(series)
            for start, stop in [*_laps(series), *([(echo, len(rows))] if echo else [])]:
                repeated[places[start] : places[min(stop, len(rows))]] = True
    return repeated


def without_delayed_copies(pair: Pair) -> Pair:
    """Leaves out each column that repeats earlier or later rows of another, and pays a bit a column to say which."""
    width, rows = len(pair.used), min(len(pair.alice), 2 * _REACH)
    if width == 1 or rows < 128:
        return pair
    levels = without_levels(levels_of(pair.alice[:rows, pair.used], pair.kind), pair.contexts[:rows])
    size = fft.next_fast_len(2 * rows, real=True)
    spectra = fft.rfft(np.array([_innovations(column) for column in levels.T], np.float32), size)
    overlap = np.maximum(rows - np.minimum(np.arange(size), size - np.arange(size)), rows // 4)
    bar, kept = np.maximum(_COPY, 7 / np.sqrt(overlap)), [0]
    for column in range(1, width):
        others = kept if len(kept) <= 16 else kept[:8] + kept[-8:]
        echoes = np.abs(fft.irfft(spectra[others] * spectra[column].conj(), size)) / overlap
        if not ((echoes > bar) & (echoes > echoes[:, :1] + 0.25)).any():
            kept.append(column)
    if len(kept) == width:
        return pair
    note = f"{width - len(kept)} columns are delayed copies of others, and are left out"
    return dataclasses.replace(pair, used=pair.used[kept], paid_bits=pair.paid_bits + width, notes=(*pair.notes, note))


def without_repeats(pair: Pair) -> Pair:
    """Leaves out the rows that go over earlier ground, and pays for saying where each range begins and ends."""
    repeated = repeated_rows(pair)
    if not repeated.any():
        return pair
    edges = int(np.count_nonzero(np.diff(repeated)))
    pair = dataclasses.replace(pair, paid_bits=pair.paid_bits + edges * len(repeated).bit_length())
    return pair.rows(~repeated, f"the capture repeats itself, so only {(~repeated).sum()} of its rows are used")
