"""Fits a profile to a calibration capture of both sides, and finds those rows again so that no key uses them."""

import dataclasses
import itertools
import math
import zlib

import numpy as np
from numpy.typing import NDArray

from ...codegen.formats.errors import InputError
from ...codegen.formats.profile_format import ANCHORS, Profile
from ...codegen.formats.table_format import Table
from ..coding.engine import Samples
from ..coding.theory import Floats
from .conditioning import Units, cosine_basis, levels_of, to_readings
from .pairing import Pair
from .settings import (
    AVERAGE_SHIFTS,
    TRIAL_ROWS,
    Choice,
    best_choice,
    ceiling_of,
    component_counts,
    make_profile,
    with_timings,
)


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
    pair, width = calibration.rows(slice(TRIAL_ROWS)), len(calibration.used)
    if len(pair.captures) < 2 or len(pair.alice) < 16:
        raise InputError("a profile needs a calibration capture of both sides, with at least 16 rows")
    families = [_shared_components(pair, True)]
    if width > 2:
        families = [cosine_basis(width, 1, width - 1), _shared_components(pair, False), *families]
    shifts = [shift for shift in AVERAGE_SHIFTS if len(pair.alice) >> shift >= 16]
    bases = (family[:count] for family in families for count in component_counts(pair, len(family)))
    choice = best_choice(table, pair, itertools.chain.from_iterable(with_timings(basis, shifts) for basis in bases))
    if choice is None:
        raise InputError("no setting gets any secret bits from this capture, so there is no profile to fit")
    fixed = (_with_taps(pair, timing) for timing in with_timings(choice.vectors, shifts))
    choice = best_choice(table, pair, itertools.chain([choice], fixed)) or choice
    units = Units.of(np.concatenate([pair.alice, pair.bob])[:, pair.used], pair.kind)
    readings = to_readings(calibration.alice, pair.kind, units.exponent)
    span = _anchor_span(readings)
    anchors = [zlib.crc32(readings[row : row + span].tobytes()) for row in _anchor_rows(len(readings), span)]
    ceiling = min(ceiling_of(pair, values, choice) for values in (pair.alice, pair.bob))
    return make_profile(pair, choice, units, ceiling=ceiling, calibration_rows=len(readings), anchors=anchors)


def calibration_rows(profile: Profile, readings: Samples) -> NDArray[np.bool_]:
    """Which of these rows the profile was fitted to, found by the checksums of a few stretches of them."""
    span, used = _anchor_span(readings), np.zeros(len(readings), np.bool_)
    starts = dict(zip(profile.anchors, _anchor_rows(profile.calibration_rows, span), strict=True))
    data, size = memoryview(readings.tobytes()), 2 * readings.shape[1]
    for row in range(len(readings) if profile.calibration_rows else 0):
        if (start := starts.get(zlib.crc32(data[row * size : (row + span) * size]))) is not None:
            used[max(row - start, 0) : row - start + profile.calibration_rows] = True
    return used
