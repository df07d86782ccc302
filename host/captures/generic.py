"""Settings for a capture with no calibration. Alice chooses them from her own side alone, and the ledger pays."""

import dataclasses
import itertools
import math

import numpy as np

from ...codegen.formats.table_format import Table
from ...device.frontend import AMPLITUDE
from ..coding.theory import Floats
from .conditioning import Stream, Units, cosine_basis, levels_of, to_readings
from .pairing import Pair
from .settings import (
    AVERAGE_SHIFTS,
    BURST_SHIFTS,
    TRIAL_ROWS,
    Choice,
    best_choice,
    ceiling_of,
    component_counts,
    make_profile,
    with_timings,
)

_SPLIT_WIDTH = 8  # from here on, alternate columns can stand in for two sides


def _by_variance(pair: Pair) -> Floats:
    """The leading cosine components that move nearly as much as the strongest."""
    width = len(pair.used)
    basis = cosine_basis(width, 0, min(width, 16))
    steps = np.diff(levels_of(pair.alice[:TRIAL_ROWS, pair.used], pair.kind), axis=0, prepend=0)[1:]
    power = ((steps @ basis.T) ** 2).sum(axis=0) / (basis**2).sum(axis=1)
    strong = int(np.argmin([*(power >= 0.1 * power.max()), False]))
    return basis[: max(component_counts(pair, max(strong, 1)))]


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
    halves = _column_halves(pair.rows(slice(TRIAL_ROWS)))
    ours, theirs = levels_of(halves.alice, halves.kind), levels_of(halves.bob, halves.kind)
    large = (ours - theirs).var(axis=0).sum() > 0.02 * (ours + theirs).var(axis=0).sum()
    return not (large and _likeness(ours - theirs, 1) > 0.2)


def alone(pair: Pair) -> Pair:
    """Alice's capture as two sides with their own noise: alternate columns if they are alike, else alternate rows."""
    if _splits_by_column(pair):
        return _column_halves(pair)
    rows = len(pair.alice) // 2 * 2
    return dataclasses.replace(pair, alice=pair.alice[0:rows:2], bob=pair.alice[1:rows:2])


def _shifts_within_memory(pair: Pair) -> range:
    """Averaging for longer than the channel takes to change throws its changes away."""
    levels = levels_of(pair.alice[:TRIAL_ROWS, pair.used], pair.kind)
    half = _likeness(levels, 1) / 2
    lasting = itertools.takewhile(lambda shift: _likeness(levels, 1 << shift - 1) > half > 0, AVERAGE_SHIFTS[1:])
    return range(1 + len(list(lasting)))


def _choose_by_rows(table: Table, pair: Pair, halves: Pair) -> Choice | None:
    """Each half has every other row, and so half the averaging."""
    moving, shifts = _by_variance(pair), _shifts_within_memory(pair)[:-1]
    counts = reversed(component_counts(pair, len(moving)))
    choice = best_choice(table, halves, (trial for count in counts for trial in with_timings(moving[:count], shifts)))
    return choice and dataclasses.replace(choice, average_shift=choice.average_shift + 1)


def _choose_by_columns(table: Table, pair: Pair, halves: Pair) -> Choice | None:
    """The common level is a last resort: a receiver's hidden gain is in it, and Alice alone cannot tell."""
    for first, counts in (1, component_counts(pair, len(halves.used) - 1)), (0, [1]):
        bases = (cosine_basis(len(halves.used), first, count) for count in counts)
        if choice := best_choice(table, halves, (trial for basis in bases for trial in with_timings(basis))):
            return dataclasses.replace(choice, vectors=cosine_basis(len(pair.used), first, len(choice.vectors)))
    return None


def choose_alone(table: Table, pair: Pair) -> tuple[Choice, int]:
    """Settings that Alice picks from her own capture, and the bits it costs to tell Bob which."""
    width, halves = len(pair.used), alone(pair.rows(slice(2 * TRIAL_ROWS)))
    choose = _choose_by_rows if len(halves.used) == width else _choose_by_columns
    choice = choose(table, pair, halves) if len(halves.alice) else None
    bases = len(component_counts(pair, width)) * (2 if width >= _SPLIT_WIDTH else 1)  # with the common level or not
    return choice or Choice(_by_variance(pair)), math.ceil(math.log2(bases * len(AVERAGE_SHIFTS) * len(BURST_SHIFTS)))


def generic_streams(table: Table, pair: Pair) -> tuple[Stream, Stream]:
    """With no calibration: a fixed basis, and units and statistics that each side finds alone."""
    choice, paid_bits = choose_alone(table, pair)
    streams = []
    for values in pair.alice, pair.bob:
        units = Units.of(values[:, pair.used], pair.kind)
        profile = make_profile(pair, choice, units, paid_bits=paid_bits, ceiling=ceiling_of(pair, values, choice))
        streams.append(Stream(to_readings(values, pair.kind, units.exponent), profile))
    return streams[0], streams[1]
