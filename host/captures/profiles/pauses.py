"""Finds the pauses, in which the radios lay still. They dilute the blocks that they fall in, and hide patterns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....device.profile import LEVEL
from ...coding.theory import Floats
from ..alignment.slips import places_bits
from ..pairs.pairing import Pair
from .conditioning import changes, levels_of, lively, without_levels
from .multipath import WIDEST_DB

Mask = NDArray[np.bool_]

LEAVING_OUT_BITS = 3  # the names of settings leave an eighth of their code free, for saying that pauses are left out
_QUIET = 0.05  # a first guess at the power of the changes in a pause, as a share of that in motion
_QUIETEST, _NOISIEST = 0.002, 0.15
_EDGE_NATS = 5  # the evidence that each edge needs; telling it costs about as much
_MOST_NATS = 6  # that one change can speak for motion, so that a stray packet does not split a pause
_LEAST_SHARE = 0.1  # of the rows; fewer pauses neither dilute many blocks nor hide much
_LEAST_CELLS = 24  # inside the pauses; fewer can look flat by chance
_SHARED = 0.4  # the correlation between the sides that divides their own noise from what they share
_FLAT = 1.5  # a pause is flat if it varies by at most this many times its noise
_SCALES = (1, 4, 16)  # rows to average, since slow motion is lost in the noise from one row to the next


@dataclass(frozen=True)
class Pauses:
    moving: Mask  # the rows outside them
    bits: int  # to tell where they are

    @property
    def edges(self) -> int:
        return int(np.count_nonzero(np.diff(self.moving)))


_KNOWN = WeakKeyDictionary[Pair, Pauses | None]()  # the searches for lines, laps and settings all ask


def _likeliest(relative_power: Floats, freedom: int, quiet: float) -> Mask:
    """Viterbi's algorithm for two states. It keeps only the lead of the best path that ends in a pause."""
    evidence = freedom / 2 * (-math.log(quiet) - relative_power * (1 / quiet - 1))
    leads, lead = [], 0.0
    for nats in np.clip(evidence, -_MOST_NATS, _MOST_NATS).tolist():
        lead = min(max(lead, -_EDGE_NATS), _EDGE_NATS) + nats
        leads.append(lead)
    states = [leads.pop() > 0]
    for lead in reversed(leads):
        states.append(lead > (-_EDGE_NATS if states[-1] else _EDGE_NATS))
    return np.array(states[::-1], np.bool_)


def _paused(steps: Floats) -> Mask:
    power = (steps**2).mean(axis=1)
    power /= power[lively(steps)].mean() + 1e-300
    paused = _likeliest(power, steps.shape[1], _QUIET)
    if paused.mean() < _LEAST_SHARE:
        return paused
    # The pauses' own noise gives sharper edges than the guess did.
    return _likeliest(power, steps.shape[1], min(max(2 * float(power[paused].mean()), _QUIETEST), _NOISIEST))


def _sharpened(levels: Floats, moving: Mask, reach: int) -> Mask:
    """With each pause ending just where the rows leave its level. Its first row stays, as the motion's last."""
    sharp = np.ones(len(moving), np.bool_)
    for start, stop in np.flatnonzero(np.diff(moving, prepend=True, append=True)).reshape(-1, 2).tolist():
        if (start := start + reach) >= (stop := stop - reach) - 1:
            continue
        low, core = max(start - 3 * reach, 0), levels[start:stop]
        distances = ((levels[low : stop + 3 * reach] - core.mean(axis=0)) ** 2).mean(axis=1)
        # Three deviations, for one column; the mean over many columns strays less.
        away = low + np.flatnonzero(distances > core.var(axis=0).mean() * (1 + 8 / math.sqrt(levels.shape[1])) + 1e-12)
        first = max(away[away < start], default=low - 1) + 1
        sharp[first + 1 : min(away[away >= stop], default=low + len(distances))] = False
    return sharp


def _capped_mean(deviations: Floats) -> float:
    """Of their power. The cap keeps one stretch that was wrongly taken for a pause from speaking for all."""
    power = (deviations**2).mean(axis=1)
    return float(np.minimum(power, np.quantile(power, 0.95)).mean())


def _correlation(ours: Floats, theirs: Floats) -> float:
    return float((ours * theirs).sum() / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-9))


def _is_flat(sides: list[Floats], contexts: NDArray[np.uint32], paused: Mask) -> bool:
    """Whether the pauses hold only each side's own noise, and the rest is shared. Fading has quiet stretches too."""
    inner = ndimage.binary_erosion(paused, iterations=2)  # the edges are in doubt
    if inner.sum() < _LEAST_CELLS or _correlation(*(changes(side, contexts)[~paused] for side in sides)) < _SHARED:
        return False
    pause_and_context = np.stack([np.cumsum(~inner), contexts], axis=1)[inner]
    groups = np.unique(pause_and_context, axis=0, return_inverse=True)[1].ravel().astype(np.uint32)
    ours, theirs = (without_levels(side[inner], groups) for side in sides)
    variation, in_motion = _capped_mean(ours), _capped_mean(without_levels(sides[0][~paused], contexts[~paused]))
    # Noise changes from row to row by twice its power. Slow motion varies by far more than it changes.
    noise = _capped_mean(changes(ours, groups)) / 2 + 1e-9 * in_motion
    limit = 3 * math.sqrt(variation) + 1e-9
    shared = _correlation(ours.clip(-limit, limit), theirs.clip(-limit, limit))
    return variation <= min(_FLAT * noise, _NOISIEST * in_motion) and shared < _SHARED


def _units(pair: Pair) -> Iterator[tuple[list[Floats], Floats]]:
    """Both sides' levels, and what to look for pauses in."""
    sides = [levels_of(values[:, pair.used], pair.kind) for values in (pair.alice, pair.bob)]
    yield sides, sides[0]
    if pair.kind == LEVEL and sides[0].std(axis=0).max() < WIDEST_DB:  # an amplitude's noise does not grow in a fade
        yield sides, 10 ** (np.clip(sides[0] - np.median(sides[0]), -200, 200) / 20)
    if len(pair.used) > 2:  # a receiver's gain may change while nothing moves
        shapes = [side - side.mean(axis=1, keepdims=True) for side in sides]
        yield shapes, shapes[0]


def _in_cells(levels: Floats, scale: int) -> Floats:
    return np.asarray(levels[: len(levels) // scale * scale].reshape(-1, scale, levels.shape[1]).mean(axis=1))


def _candidates(pair: Pair) -> Iterator[Pauses]:
    scales = _SCALES if len(np.unique(pair.contexts)) == 1 else _SCALES[:1]
    for sides, levels in _units(pair):
        for scale in (scale for scale in scales if len(levels) >= _LEAST_CELLS * scale):
            contexts = pair.contexts[: len(levels) // scale]
            paused = _paused(changes(_in_cells(levels, scale), contexts))
            if not _LEAST_SHARE <= paused.mean() < 1:
                continue
            if not _is_flat([_in_cells(side, scale) for side in sides], contexts, paused):
                continue
            moving = ~paused[np.minimum(np.arange(len(levels)) // scale, len(paused) - 1)]
            moving = _sharpened(levels, moving, scale) if scale > 1 else moving
            # The message says whether a pause comes first, and at which rows one starts or ends.
            edges = places_bits(len(moving) - 1, int(np.count_nonzero(np.diff(moving))))
            yield Pauses(moving, LEAVING_OUT_BITS + 1 + math.ceil(edges))


def find_pauses(pair: Pair) -> Pauses | None:
    """Of the ways to see them, the best has many rows in pauses and few bits to tell them. None if there are few."""
    if pair not in _KNOWN:
        found = [pauses for pauses in _candidates(pair) if 0 < pauses.moving.mean() < 1] if len(pair.alice) else []
        _KNOWN[pair] = min(found, key=lambda pauses: pauses.moving.sum() + 2 * pauses.bits, default=None)
    return _KNOWN[pair]


def moving_rows(pair: Pair) -> Mask | None:
    """The rows outside the pauses, if there are any."""
    return pauses.moving if (pauses := find_pauses(pair)) else None
