"""Fits a profile to a calibration capture of both sides, and finds those rows again so that no key uses them."""

import dataclasses
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from ....codegen.formats.profile_format import ANCHORS, Profile
from ....codegen.formats.table_format import Table
from ...coding.engine import Samples
from ..pairs.pairing import Pair
from .auditing import audit
from .choosing import BOARD_SLOTS, Family, choose, fixed_families
from .conditioning import Stream, Units, changes, levels_of, tags_of, to_readings
from .forecasting import forecast
from .lines import EVERYTHING, line_bits
from .pauses import find_pauses
from .repeats import repeated_rows, without_delayed_copies
from .seams import bits_if_left_in
from .settings import fit_fields
from .spectrum import Spectrum

_FITTED_ROWS = 65536
_LAPPED = 0.1  # the share of repeated rows from which the motion counts as laps


def _shared_components(pair: Pair, family: Family) -> Family:
    """The directions, among the family's, in which the two sides move together; strongest first."""
    ours, theirs = (
        changes(levels_of(values[:, pair.used], pair.kind, family.domain), pair.contexts)
        for values in (pair.alice, pair.bob)
    )
    size = np.sqrt((ours**2).sum(axis=1, keepdims=True) + (theirs**2).sum(axis=1, keepdims=True)) + 1e-30
    together = (ours / size).T @ theirs  # so that one violent probe does not set the basis
    shapes = family.vectors / np.linalg.norm(family.vectors, axis=1, keepdims=True)
    return Family(np.linalg.eigh(shapes @ (together + together.T) @ shapes.T)[1].T[::-1] @ shapes, family.domain)


def _anchor_span(readings: Samples) -> int:
    return math.ceil(32 / len(readings[0]))


def _anchor_rows(rows: int, span: int) -> list[int]:
    return [index * max(rows - span, 0) // (ANCHORS - 1) for index in range(ANCHORS)]


def fit_profile(table: Table, calibration: Pair) -> Profile:
    """The settings that give most key on this capture, with a debit for all that only the host can see in it.

    The profile remembers its rows, which never enter a key.
    """
    if len(calibration.captures) < 2 or len(calibration.alice) < 16:
        raise InputError("a profile needs a calibration capture of both sides, with at least 16 rows")
    pair = without_delayed_copies(calibration.rows(slice(_FITTED_ROWS)))
    families = fixed_families(pair)
    families += [_shared_components(pair, family) for family in families if len(family.vectors) > 1]
    spectrum = Spectrum(pair)
    choice = choose(table, pair, families, spectrum)[0]
    units = Units.of(np.concatenate([pair.alice, pair.bob])[:, pair.used], pair.kind)
    fields = fit_fields(pair, pair.alice, choice, units)
    readings = to_readings(calibration.alice, pair.kind, units.exponent)
    alice, bob = (
        Stream(to_readings(values, pair.kind, units.exponent), Profile(fields.pack()), tags_of(pair), side)
        for side, values in enumerate((pair.alice, pair.bob))
    )
    if not (expected := forecast(table, alice, bob)).secret.any():
        raise InputError("no setting gets any secret bits from this capture, so there is no profile to fit")
    # A board cannot leave the laps out. Where they have begun, there is no reason for them to stop.
    unseen = EVERYTHING if repeated_rows(pair).mean() > _LAPPED else audit(table, alice, bob, spectrum, line_bits(pair))
    unseen += bits_if_left_in(table, alice, find_pauses(pair))
    ceiling = expected.ceiling(table.length)
    span = _anchor_span(readings)
    anchors = [zlib.crc32(readings[row : row + span].tobytes()) for row in _anchor_rows(len(readings), span)]
    contexts = max(fields.contexts, BOARD_SLOTS // len(choice.vectors))
    fitted: dict[str, Any] = {"contexts": contexts, "unseen_bits": unseen, "calibration_rows": len(readings)}
    return Profile(dataclasses.replace(fields, anchors=anchors, ceiling=ceiling, **fitted).pack())


def calibration_rows(profile: Profile, readings: Samples) -> NDArray[np.bool_]:
    """Which of these rows the profile was fitted to, found by the checksums of a few stretches of them."""
    span, used = _anchor_span(readings), np.zeros(len(readings), np.bool_)
    starts = dict(zip(profile.anchors, _anchor_rows(profile.calibration_rows, span), strict=True))
    data, size = memoryview(readings.tobytes()), 2 * readings.shape[1]
    for row in range(len(readings) if profile.calibration_rows else 0):
        if (start := starts.get(zlib.crc32(data[row * size : (row + span) * size]))) is not None:
            used[max(row - start, 0) : row - start + profile.calibration_rows] = True
    return used
