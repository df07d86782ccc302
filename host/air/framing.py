"""How Nordic's RADIO turns a packet in RAM into bits on the air, and back.

A run of bits is an integer and a count, with the first bit on the air as the highest.
"""

import functools
from dataclasses import dataclass

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_MOST_BITS = 8 * 300


def _mirror(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2) if width else 0


@functools.cache
def _whitening(initial: int) -> int:
    """The output of x^7 + x^4 + 1. Bit 6 of DATAWHITEIV is position 0 of the register, and is always 1."""
    state, sequence = initial | 0x40, 0
    for _ in range(_MOST_BITS):
        sequence = sequence << 1 | state & 1
        state = state >> 1 ^ (0x44 if state & 1 else 0)
    return sequence


def _crc_bits(state: int, value: int, count: int, polynomial: int, width: int) -> int:
    for place in reversed(range(count)):
        feedback = (state >> width - 1 ^ value >> place) & 1
        state = (state << 1 ^ polynomial * feedback) & (1 << width) - 1
    return state


@functools.cache
def _crc_table(polynomial: int, width: int) -> list[int]:
    return [_crc_bits(0, byte, 8, polynomial, width) for byte in range(256)]


def crc(value: int, count: int, polynomial: int, initial: int, width: int) -> int:
    """Of a run of bits. The polynomial's highest term is implied, and its lowest is always there."""
    if not width:
        return 0
    mask, whole = (1 << width) - 1, count // 8
    polynomial = polynomial & mask | 1
    state, table = (
        _crc_bits(initial & mask, value >> 8 * whole, count % 8, polynomial, width),
        _crc_table(polynomial, width),
    )
    for byte in (value & (1 << 8 * whole) - 1).to_bytes(whole):
        state = state << 8 & mask ^ table[state >> width - 8 ^ byte]
    return state


@dataclass(frozen=True)
class Received:
    ram: bytes
    bit_count: int  # that the receiver took after the address
    crc: int
    crc_is_good: bool


@dataclass(frozen=True)
class Layout:
    """What PCNF0, PCNF1 and the CRC's and the whitening's registers say. Each header field takes a byte of RAM."""

    s0_bits: int
    length_bits: int
    s1_bits: int
    max_size: int
    static_size: int
    address_size: int
    big_endian: bool
    whitening: int | None
    crc_bits: int
    crc_skips_address: bool
    crc_polynomial: int
    crc_initial: int

    @functools.cached_property
    def _header(self) -> list[int]:
        return [width for width in (self.s0_bits, self.length_bits, self.s1_bits) if width]

    @property
    def header_size(self) -> int:
        return len(self._header)

    def _payload_size(self, header: bytes) -> int:
        length = header[bool(self.s0_bits)] & (1 << self.length_bits) - 1 if self.length_bits else 0
        return length + self.static_size

    def _in_air_order(self, value: int, width: int) -> int:
        return value if self.big_endian else _mirror(value, width)

    def _whiten(self, value: int, count: int) -> int:
        return value if self.whitening is None else value ^ _whitening(self.whitening) >> _MOST_BITS - count

    def _crc(self, address: int, value: int, count: int) -> int:
        if not self.crc_skips_address:
            value, count = address << count | value, 8 * self.address_size + count
        return crc(value, count, self.crc_polynomial, self.crc_initial, self.crc_bits)

    def address(self, base: int, prefix: int) -> int:
        """A short base address loses its low bytes. It goes before the prefix, and both go lowest bit first."""
        base_bits = 8 * (self.address_size - 1)
        return _mirror(prefix << base_bits | base >> 32 - base_bits, base_bits + 8)

    def base_of(self, address: int) -> int:
        base_bits = 8 * (self.address_size - 1)
        return _mirror(address >> 8, base_bits) << 32 - base_bits

    def payload(self, ram: bytes) -> bytes:
        return ram[self.header_size :][: min(self._payload_size(ram), self.max_size)]

    def to_air(self, address: int, ram: bytes) -> tuple[int, int]:
        """All the bits that follow the address."""
        value, payload = 0, self.payload(ram)
        for byte, width in zip(ram, self._header, strict=False):
            value = value << width | self._in_air_order(byte & (1 << width) - 1, width)
        value = value << 8 * len(payload) | int.from_bytes(payload if self.big_endian else payload.translate(_MIRRORED))
        count = sum(self._header) + 8 * len(payload)
        value = value << self.crc_bits | self._crc(address, value, count)
        return self._whiten(value, count + self.crc_bits), count + self.crc_bits

    def from_air(self, address: int, value: int, count: int) -> Received:
        """A receiver believes the length that it hears. Past the end of what was sent, it hears zeros."""
        stream, left = self._whiten(value << _MOST_BITS - count, _MOST_BITS), _MOST_BITS

        def take(width: int) -> int:
            nonlocal left
            left -= width
            return stream >> left & (1 << width) - 1

        header = bytes(self._in_air_order(take(width), width) for width in self._header)
        stated = self._payload_size(header)
        size = min(stated, self.max_size)
        payload = take(8 * size).to_bytes(size)
        expected = self._crc(address, stream >> left, _MOST_BITS - left)
        heard = take(self.crc_bits)
        ram = header + (payload if self.big_endian else payload.translate(_MIRRORED))
        return Received(ram, _MOST_BITS - left, heard, heard == expected and stated == size)
