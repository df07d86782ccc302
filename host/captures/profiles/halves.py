"""Makes two sides of one capture, for a rough guess at what it would give."""

import dataclasses

import numpy as np

from ....device.profile import AMPLITUDE
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .conditioning import levels_of

_SPLIT_WIDTH = 8  # from here on, alternate columns can stand in for two sides
_TRIAL_ROWS = 20_000


def _column_halves(pair: Pair) -> Pair:
    half = len(pair.used) // 2
    even, odd = pair.alice[:, pair.used[0 : 2 * half : 2]], pair.alice[:, pair.used[1 : 2 * half : 2]]
    # Neighbours lie half a step apart, which would pass for noise. Blending brings both to the same frequencies.
    blended = [
        3 * np.abs(a) + np.abs(b) if pair.kind else 3 * a + b
        for a, b in ((even[:, 1:], even[:, :-1]), (odd[:, :-1], odd[:, 1:]))
    ]
    alice, bob = (np.asarray(values / 4, np.float64) for values in blended)
    return dataclasses.replace(pair, alice=alice, bob=bob, used=np.arange(half - 1), kind=min(pair.kind, AMPLITUDE))


def _likeness(levels: Floats, lag: int) -> float:
    """The columns' correlation with themselves, this many rows later."""
    centred = levels - levels.mean(axis=0)
    return float((centred[lag:] * centred[:-lag]).sum() / ((centred**2).sum() + 1e-300))


def _splits_by_column(pair: Pair) -> bool:
    """Whether neighbouring columns differ by noise alone. A difference that lasts is the channel's own."""
    if len(pair.used) < _SPLIT_WIDTH:
        return False
    halves = _column_halves(pair.rows(slice(_TRIAL_ROWS)))
    ours, theirs = levels_of(halves.alice, halves.kind), levels_of(halves.bob, halves.kind)
    large = (ours - theirs).var(axis=0).sum() > 0.02 * (ours + theirs).var(axis=0).sum()
    return not (large and _likeness(ours - theirs, 1) > 0.2)


def alone(pair: Pair) -> Pair:
    """Alice's capture as two sides with their own noise: alternate columns if they are alike, else alternate rows."""
    if _splits_by_column(pair):
        return _column_halves(pair)
    rows = len(pair.alice) // 2 * 2
    order = np.argsort(pair.contexts, kind="stable")  # each half must have the same contexts
    first, second = order[0:rows:2], order[1:rows:2]
    alike = np.flatnonzero(pair.contexts[first] == pair.contexts[second])
    alike = alike[np.argsort(first[alike])]
    return dataclasses.replace(pair.rows(first[alike]), bob=pair.alice[second[alike]])
