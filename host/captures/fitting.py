"""Chooses front-end settings by trying them: on a calibration capture of both sides, or on Alice's alone."""

import dataclasses
import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...codegen.errors import InputError
from ...codegen.profile_format import ANCHORS, Profile, pack_profile
from ...codegen.table_format import Table
from ...device.frontend import AMPLITUDE, MAX_WEIGHTS
from ..coding.engine import Samples
from ..coding.theory import Floats
from .capture import Values
from .ceiling import block_ceiling
from .conditioning import Stream, Units, cosine_basis, forecast, levels_of, to_readings, to_weights
from .pairing import Pair

COMPONENT_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16)
AVERAGE_SHIFTS = range(8)
BURST_SHIFTS = (0, 2)
_TRIAL_BLOCKS = 24
_TRIAL_ROWS = 20_000
_SPLIT_WIDTH = 8  # from here on, alternate columns can stand in for two sides


@dataclass(frozen=True)
class Choice:
    vectors: Floats  # a row for each component, over the used columns
    average_shift: int = 0
    burst_shift: int = 0
    taps: Sequence[Sequence[int]] | None = None


def _profile(pair: Pair, choice: Choice, units: Units, **fields: Any) -> Profile:
    basis = np.zeros((len(choice.vectors), pair.alice.shape[1]), np.int64)
    basis[:, pair.used] = to_weights(choice.vectors, pair.kind)
    fields |= {"average_shift": choice.average_shift, "burst_shift": choice.burst_shift, "taps": choice.taps}
    return Profile(pack_profile(kind=pair.kind, basis=basis.tolist(), **dataclasses.asdict(units), **fields))


def _ceiling(pair: Pair, values: Values, choice: Choice) -> int:
    ignores_gain = bool(np.abs(choice.vectors.sum(axis=1)).max() < 1e-6)
    return block_ceiling(values[:, pair.used], pair.kind, choice.average_shift, len(choice.vectors), ignores_gain)


def _counts(pair: Pair, available: int) -> list[int]:
    return [count for count in COMPONENT_COUNTS if count <= available and count * pair.alice.shape[1] <= MAX_WEIGHTS]


def _best(table: Table, pair: Pair, choices: Iterator[Choice]) -> Choice | None:
    """The first choice within a tenth of the most secret bits per probe; none if no choice gives a bit a block."""
    pair = pair.rows(slice(_TRIAL_ROWS))
    units = Units.of(np.concatenate([pair.alice, pair.bob])[:, pair.used], pair.kind)
    readings = [to_readings(values, pair.kind, units.exponent) for values in (pair.alice, pair.bob)]
    scored = []
    for choice in choices:
        rows = min((_TRIAL_BLOCKS * table.length // len(choice.vectors) + 8) << choice.average_shift, len(pair.alice))
        profile = _profile(pair, choice, units)
        secret = forecast(table, Stream(readings[0][:rows], profile), Stream(readings[1][:rows], profile)).secret
        scored.append((secret.sum() / rows if secret.sum() > len(secret) else 0, choice))
    most = max((score for score, _ in scored), default=0)
    return next((choice for score, choice in scored if score >= 0.9 * most > 0), None)


def _timings(vectors: Floats, shifts: Sequence[int] = AVERAGE_SHIFTS) -> Iterator[Choice]:
    return (Choice(vectors, *timing) for timing in itertools.product(shifts, BURST_SHIFTS))


def _by_variance(pair: Pair) -> Floats:
    """The leading cosine components that move nearly as much as the strongest."""
    width = len(pair.used)
    basis = cosine_basis(width, 0, min(width, 16))
    steps = np.diff(levels_of(pair.alice[:_TRIAL_ROWS, pair.used], pair.kind), axis=0, prepend=0)[1:]
    power = ((steps @ basis.T) ** 2).sum(axis=0) / (basis**2).sum(axis=1)
    strong = int(np.argmin([*(power >= 0.1 * power.max()), False]))
    return basis[: max(_counts(pair, max(strong, 1)))]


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
    return dataclasses.replace(pair, alice=pair.alice[0:rows:2], bob=pair.alice[1:rows:2])


def _shifts_within_memory(pair: Pair) -> range:
    """Averaging for longer than the channel takes to change throws its changes away."""
    levels = levels_of(pair.alice[:_TRIAL_ROWS, pair.used], pair.kind)
    half = _likeness(levels, 1) / 2
    lasting = itertools.takewhile(lambda shift: _likeness(levels, 1 << shift - 1) > half > 0, AVERAGE_SHIFTS[1:])
    return range(1 + len(list(lasting)))


def choose_alone(table: Table, pair: Pair) -> tuple[Choice, int]:
    """Settings that Alice picks from her own capture, and the bits it costs to tell Bob which."""
    width, split = len(pair.used), alone(pair.rows(slice(2 * _TRIAL_ROWS)))
    fallback = Choice(_by_variance(pair))
    menu = len(AVERAGE_SHIFTS) * len(BURST_SHIFTS) * len(_counts(pair, width)) * (2 if width >= _SPLIT_WIDTH else 1)
    if not len(split.alice):
        choice = None
    elif len(split.used) == width:  # each half has every other row, and so half the averaging
        bases = (fallback.vectors[:count] for count in reversed(_counts(pair, len(fallback.vectors))))
        shifts = _shifts_within_memory(pair)[:-1]
        choice = _best(table, split, itertools.chain.from_iterable(_timings(basis, shifts) for basis in bases))
        choice = choice and dataclasses.replace(choice, average_shift=choice.average_shift + 1)
    else:
        # The common level is a last resort: a receiver's hidden gain is in it, and Alice alone cannot tell.
        for first, counts in (1, _counts(pair, len(split.used) - 1)), (0, [1]):
            bases = (cosine_basis(len(split.used), first, count) for count in counts)
            if choice := _best(table, split, itertools.chain.from_iterable(map(_timings, bases))):
                choice = dataclasses.replace(choice, vectors=cosine_basis(width, first, len(choice.vectors)))
                break
    return choice or fallback, math.ceil(math.log2(menu))


def generic_streams(table: Table, pair: Pair) -> tuple[Stream, Stream]:
    """With no calibration: a fixed basis, and units and statistics that each side finds alone."""
    choice, paid_bits = choose_alone(table, pair)
    streams = []
    for values in pair.alice, pair.bob:
        units = Units.of(values[:, pair.used], pair.kind)
        profile = _profile(pair, choice, units, paid_bits=paid_bits, ceiling=_ceiling(pair, values, choice))
        streams.append(Stream(to_readings(values, pair.kind, units.exponent), profile))
    return streams[0], streams[1]


def _shared_components(pair: Pair, with_level: bool) -> Floats:
    """The directions in which the two sides move together, strongest first."""
    ours, theirs = (np.diff(levels_of(values[:, pair.used], pair.kind), axis=0) for values in (pair.alice, pair.bob))
    size = np.sqrt((ours**2).sum(axis=1, keepdims=True) + (theirs**2).sum(axis=1, keepdims=True)) + 1e-30
    together = (ours / size).T @ theirs  # so that one violent probe does not set the basis
    shapes = cosine_basis(len(pair.used), 0, len(pair.used))[0 if with_level else 1 :]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    return np.asarray(np.linalg.eigh(shapes @ (together + together.T) @ shapes.T)[1].T[::-1] @ shapes)


def _with_taps(pair: Pair, choice: Choice) -> Choice:
    """A two-tap predictor for each component, by least squares."""
    series = levels_of(pair.alice[:, pair.used], pair.kind) @ choice.vectors.T
    rows = len(series) >> choice.average_shift
    series = series[: rows << choice.average_shift].reshape(rows, -1, series.shape[1]).mean(axis=1)
    taps = [
        np.linalg.lstsq(np.stack([x[1:-1], x[:-2]], 1), x[2:], rcond=None)[0] for x in (series - series.mean(axis=0)).T
    ]
    return dataclasses.replace(choice, taps=np.clip(np.round(256 * np.array(taps)), -511, 511).astype(int).tolist())


def _anchor_span(readings: Samples) -> int:
    return math.ceil(32 / len(readings[0]))


def _anchor_rows(rows: int, span: int) -> list[int]:
    return [index * max(rows - span, 0) // (ANCHORS - 1) for index in range(ANCHORS)]


def fit_profile(table: Table, calibration: Pair) -> Profile:
    """The settings that give most key on this capture. The profile remembers its rows, which never enter a key."""
    pair, width = calibration.rows(slice(_TRIAL_ROWS)), len(calibration.used)
    if len(pair.captures) < 2 or len(pair.alice) < 16:
        raise InputError("a profile needs a calibration capture of both sides, with at least 16 rows")
    families = [_shared_components(pair, True)]
    if width > 2:
        families = [cosine_basis(width, 1, width - 1), _shared_components(pair, False), *families]
    shifts = [shift for shift in AVERAGE_SHIFTS if len(pair.alice) >> shift >= 16]
    bases = (family[:count] for family in families for count in _counts(pair, len(family)))
    choice = _best(table, pair, itertools.chain.from_iterable(_timings(basis, shifts) for basis in bases))
    if choice is None:
        raise InputError("no setting gets any secret bits from this capture, so there is no profile to fit")
    fixed = (_with_taps(pair, timing) for timing in _timings(choice.vectors, shifts))
    choice = _best(table, pair, itertools.chain([choice], fixed)) or choice
    units = Units.of(np.concatenate([pair.alice, pair.bob])[:, pair.used], pair.kind)
    readings = to_readings(calibration.alice, pair.kind, units.exponent)
    span = _anchor_span(readings)
    anchors = [zlib.crc32(readings[row : row + span].tobytes()) for row in _anchor_rows(len(readings), span)]
    ceiling = min(_ceiling(pair, values, choice) for values in (pair.alice, pair.bob))
    return _profile(pair, choice, units, ceiling=ceiling, calibration_rows=len(readings), anchors=anchors)


def calibration_rows(profile: Profile, readings: Samples) -> NDArray[np.bool_]:
    """Which of these rows the profile was fitted to, found by the checksums of a few stretches of them."""
    span, used = _anchor_span(readings), np.zeros(len(readings), np.bool_)
    starts = dict(zip(profile.anchors, _anchor_rows(profile.calibration_rows, span), strict=True))
    data, size = memoryview(readings.tobytes()), 2 * readings.shape[1]
    for row in range(len(readings) if profile.calibration_rows else 0):
        if (start := starts.get(zlib.crc32(data[row * size : (row + span) * size]))) is not None:
            used[max(row - start, 0) : row - start + profile.calibration_rows] = True
    return used
