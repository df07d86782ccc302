"""Writes front-end profiles as bytes, and gives the host its own fields of them."""

import struct
from collections.abc import Sequence

from ...device import frontend
from ...device.errors import DeviceError
from .errors import InputError
from .files import StrPath, read_limited, write_file
from .table_format import seal

ANCHORS = 16
_HEADER = struct.Struct(f"<4sBBBBHHHBBBbHI{ANCHORS}I")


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
    """`basis` has a row of 8-bit weights for each component. With no `taps` the board learns its own predictor."""
    shape = kind, len(basis), average_shift, len(basis[0]), step, paid_bits, shift, taps is None, burst_shift
    body = _HEADER.pack(b"FKPF", 1, *shape, exponent, ceiling, calibration_rows, *anchors)
    body += b"".join(struct.pack("<2h", *pair) for pair in taps or [(0, 0)] * len(basis))
    return seal(body + b"".join(struct.pack(f"{len(row)}b", *row) for row in basis))


class Profile(frontend.Profile):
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

    def save(self, path: StrPath) -> None:
        write_file(path, self.data)


def load_profile(source: Profile | StrPath) -> Profile:
    return source if isinstance(source, Profile) else Profile(read_limited(source, 4096, "a profile"), str(source))
