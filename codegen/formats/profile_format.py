"""Writes front-end profiles as bytes, and gives the host its own fields of them."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...device import profile, terms
from ...device.errors import DeviceError
from .errors import InputError
from .files import StrPath, read_limited, write_file
from .table_format import seal

ANCHORS = 16
KNOTS = [knot / 2 for knot in range(-8, 9)]  # of a curve, in deviations
STRAIGHT = tuple(max(-32767, min(round(8192 * knot), 32767)) for knot in KNOTS)
NO_CEILING = 512  # all the bits of 64 labels
_HEADER = struct.Struct(f"<4sBBBBHHHBBBbHI{ANCHORS}I")
_PAID_FIELD, _CEILING_FIELD = 7, 12
_HEADER_2 = struct.Struct(f"<HHBB{len(KNOTS)}h")

_RAYLEIGH_DB = 5.57  # the deviation of Rayleigh fading in dB
_RAYLEIGH_BEND = 0.36  # takes its skew away
_RAYLEIGH_BENT_MOMENTS = 0.164, 0.915  # its mean and deviation after that
_WHOLE_DB_BITS = 208  # about the most that 64 such readings share, once they are rounded and dithered
_NEIGHBOUR_BITS = 8  # in 64 samples, for neighbours whose powers correlate by 0.3 on either side


def _weights(basis: Sequence[Sequence[int]]) -> bytes:
    return b"".join(struct.pack(f"{len(row)}b", *row) for row in basis)


def pack_profile(
    *,
    kind: int,
    basis: Sequence[Sequence[int]],
    taps: Sequence[Sequence[int]] | None = None,
    average_shift: int = 0,
    burst_shift: int = 0,
    exponent: int = 0,
    shift: int = 0,
    step: int = 0,
    paid_bits: int = 0,
    ceiling: int = 0,
    calibration_rows: int = 0,
    anchors: Sequence[int] = (0,) * ANCHORS,
) -> bytes:
    """A version 1 profile. `basis` has 8-bit weights for each component. With no `taps` the board learns its own."""
    shape = kind, len(basis), average_shift, len(basis[0]), step, paid_bits, shift, taps is None, burst_shift
    body = _HEADER.pack(b"FKPF", 1, *shape, exponent, ceiling, calibration_rows, *anchors)
    body += b"".join(struct.pack("<2h", *pair) for pair in taps or [(0, 0)] * len(basis))
    return seal(body + _weights(basis))


@dataclass(frozen=True)
class Fields:
    """All of a version 2 profile. docs/profiles.md explains each field."""

    kind: int
    basis: Sequence[Sequence[int]]
    scales: Sequence[int]
    average: int = 1
    domain: int = profile.LOG_POWER
    level_shift: int = 8
    exponent: int = 0
    shift: int = 0
    step: int = 0
    contexts: int = 1
    curve: Sequence[int] = STRAIGHT
    paid_bits: int = 0
    ceiling: int = NO_CEILING
    unseen_bits: int = 0
    fresh_limit: int = terms.ALL_FRESH
    pace: int = terms.DEFAULT_PACE
    calibration_rows: int = 0
    anchors: Sequence[int] = (0,) * ANCHORS

    def pack(self) -> bytes:
        shape = self.kind, len(self.basis), self.average, len(self.basis[0]), self.step, self.paid_bits, self.shift
        rest = self.domain, self.level_shift, self.exponent, self.ceiling, self.calibration_rows, *self.anchors
        body = _HEADER.pack(b"FKPF", 2, *shape, *rest)
        body += _HEADER_2.pack(self.contexts, self.unseen_bits, self.fresh_limit, self.pace, *self.curve)
        return seal(body + struct.pack(f"<{len(self.scales)}I", *self.scales) + _weights(self.basis))


def bent_curve(bend: float, mean: float = 0.0, deviation: float = 1.0) -> list[int]:
    """The knots of (exp(bend z) - 1) / bend, less `mean` and over `deviation`.

    A bend shrinks the deep fades of readings in dB, where the two sides differ most.
    """
    knots = (math.expm1(bend * z) / bend if bend else z for z in KNOTS)
    return [max(-32767, min(round(8192 * (knot - mean) / deviation), 32767)) for knot in knots]


def rssi_profile(contexts: int = 80) -> bytes:
    """A ready-made profile for one reading a probe, in whole dB, from a radio that hops.

    It is scaled for Rayleigh fading. It has seen no capture, so it sets aside what one channel tells of the next if
    they are about a coherence bandwidth apart (5 MHz indoors). Channels closer than that need a fitted profile.

    Args:
        contexts: The most channels, or other contexts, that the radio uses.

    Returns:
        The profile's bytes.
    """
    shift, weight = 8, 127
    scale = round(_RAYLEIGH_DB * 2**shift * weight / 128)
    curve = bent_curve(_RAYLEIGH_BEND, *_RAYLEIGH_BENT_MOMENTS)
    units: dict[str, Any] = {"shift": shift, "step": 1 << shift, "level_shift": 5, "ceiling": _WHOLE_DB_BITS}
    return Fields(
        profile.LEVEL, [[weight]], [scale], contexts=contexts, curve=curve, unseen_bits=_NEIGHBOUR_BITS, **units
    ).pack()


class Profile(profile.Profile):
    """A checked profile."""

    def __init__(self, data: bytes, name: str = "profile") -> None:
        try:
            super().__init__(data)
        except DeviceError as error:
            raise InputError(f"{name}: {error}") from error
        self.name = name
        fields = _HEADER.unpack_from(data)
        self.exponent: int = fields[11]  # a reading is a measurement times 2^exponent, rounded
        self.calibration_rows: int = fields[13]
        self.anchors: tuple[int, ...] = fields[14:]

    def debited(self, paid_bits: int = 0, unseen_bits: int = 0) -> "Profile":
        """A copy that also pays these bits once, and these for every 64 samples."""
        body, fields = bytearray(self.data[:-4]), list(_HEADER.unpack_from(self.data))
        fields[_PAID_FIELD] = min(self.paid_bits + paid_bits, 0xFFFF)
        if self.version > 1:
            struct.pack_into("<HH", body, _HEADER.size, self.contexts, min(self.unseen_bits + unseen_bits, 0xFFFF))
        elif unseen_bits:  # version 1 has no such field, so it fails closed
            fields[_CEILING_FIELD] = 1
        _HEADER.pack_into(body, 0, *fields)
        return Profile(seal(bytes(body)), self.name)

    def with_contexts(self, contexts: int) -> "Profile":
        """A copy with room for this many contexts."""
        if self.version == 1:
            raise InputError(f"{self.name} is a version 1 profile, which knows only one context: fit a new one")
        body = bytearray(self.data[:-4])
        struct.pack_into("<H", body, _HEADER.size, contexts)
        return Profile(seal(bytes(body)), self.name)

    def with_ceiling(self, ceiling: int) -> "Profile":
        """A copy whose 64 samples earn this many bits at most."""
        body, fields = bytearray(self.data[:-4]), list(_HEADER.unpack_from(self.data))
        fields[_CEILING_FIELD] = ceiling
        _HEADER.pack_into(body, 0, *fields)
        return Profile(seal(bytes(body)), self.name)

    def save(self, path: StrPath) -> None:
        write_file(path, self.data)


def load_profile(source: Profile | StrPath) -> Profile:
    """Reads the file `source`, unless that is already a profile.

    Returns:
        The checked profile.

    Raises:
        InputError: The file cannot be read, or is no whole profile.
    """
    return source if isinstance(source, Profile) else Profile(read_limited(source, 4096, "a profile"), str(source))
