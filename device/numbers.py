"""Integer arithmetic and the file envelope, bit for bit as in fk_bytes.c."""

import gc
import sys
from array import array
from binascii import crc32

from .errors import DAMAGED, VERSION, DeviceError

LOG2_E = 369  # log2(e) in 1/256


def const(value: int) -> int:
    """MicroPython's compiler puts the value in place of `_NAME = const(...)`, so that the name takes no heap."""
    return value


_MAGIC_SIZE = const(4)  # the letters that begin a table or a profile; its version follows
_CRC_SIZE = const(4)
_RATIO_BITS = const(12)  # of fraction
_RATIO_LIMIT = const(10)  # as far as the compander's table goes


def tidy() -> None:
    """MicroPython never moves objects, so garbage left between lasting ones would cut the heap into small pieces."""
    if sys.implementation.name == "micropython":
        gc.collect()


def zeros(code: str, count: int) -> "array[int]":
    """An array of "b", "h" or "i", without a list of that length on the way."""
    return array(code, bytes(count << "bhi".index(code)))


def load16(data: bytes, at: int) -> int:
    return data[at] | data[at + 1] << 8


def load_signed16(data: bytes, at: int) -> int:
    return (load16(data, at) ^ 0x8000) - 0x8000


def checksum(data: "bytes | bytearray | memoryview") -> bytes:
    return crc32(data).to_bytes(4, "little")


def check_envelope(data: bytes, magic: bytes, header_size: int, what: str, newest: int = 1) -> None:
    """Tables and profiles alike: four letters, a version, and a CRC-32 of it all at the end."""
    if data[:_MAGIC_SIZE] != magic:
        raise DeviceError(DAMAGED, "not a fadekey " + what)
    if len(data) < header_size + _CRC_SIZE:
        raise DeviceError(DAMAGED, "the %s is cut short" % what)
    version = data[_MAGIC_SIZE]
    if version > newest:
        raise DeviceError(VERSION, "%s format version %d is newer than this fadekey reads; upgrade" % (what, version))
    if not version or checksum(memoryview(data)[:-_CRC_SIZE]) != data[-_CRC_SIZE:]:
        raise DeviceError(DAMAGED, "the %s is damaged or cut short: its checksum is wrong" % what)


def log2(value: int) -> int:
    """In 1/4096, at most 2/4096 too low, for 1 <= value < 2^30.

    Squaring a number in [1, 2) doubles its logarithm, so whether the square reaches 2 is the next bit of fraction.
    """
    result = 29
    while value < 1 << 29:
        value <<= 1
        result -= 1
    value >>= 15
    for _ in range(12):
        value *= value
        bit = value >> 29
        value >>= 14 + bit
        result = 2 * result + bit
    return result


def sqrt(value: int) -> int:
    """Rounded down, for value < 2^30."""
    root = 0
    bit = 1 << 14
    while bit:
        if (root + bit) * (root + bit) <= value:
            root += bit
        bit >>= 1
    return root


def clamp(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


def follow(mean: int, value: int, shift: int) -> int:
    """A running mean that moves 1/2^shift of the way to each new value."""
    return mean + ((value - mean + (1 << shift >> 1)) >> shift)


def ratio(value: int, scale: int) -> int:
    """|value| / scale in 1/4096, below 10."""
    size = abs(value)
    while scale >= 1 << 14:
        scale >>= 1
        size >>= 1
    return (_RATIO_LIMIT << _RATIO_BITS) - 1 if size >= _RATIO_LIMIT * scale else (size << _RATIO_BITS) // scale


def signed_ratio(value: int, scale: int) -> int:
    return -ratio(value, scale) if value < 0 else ratio(value, scale)
