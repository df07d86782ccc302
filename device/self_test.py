"""The known-answer test, as in fk_serve_self_test.c."""

from array import array
from binascii import crc32

from .decoder import Decoder
from .encoder import encode, label_block
from .lookup import CHANNELS
from .numbers import const, load16, zeros
from .table import Table

# A linear congruential generator. Its period is all of 2^16, as the multiplier is 1 modulo 4 and the increment is odd.
_MULTIPLIER = const(12533)
_INCREMENT = const(13849)


def known_block(table: Table, rung: int, seed: int) -> "tuple[array[int], array[int]]":
    """Alice's and Bob's samples. Near enough to normal: four uniform terms from a 16-bit generator."""
    sigma = load16(CHANNELS, 4 * table.channel(rung, False) + 2)
    alice, bob = zeros("h", table.length), zeros("h", table.length)
    for i in range(2 * table.length):
        total = -32768
        for _ in range(4):
            seed = (seed * _MULTIPLIER + _INCREMENT) & 0xFFFF
            total += seed >> 2
        # The sum has a deviation of 9459, and 7/8 of that is about the 8192 of a sample.
        if i & 1:
            bob[i >> 1] = max(-32768, min(alice[i >> 1] + ((total * 7 >> 3) * sigma >> 13), 32767))
        else:
            alice[i >> 1] = total * 7 >> 3
    return alice, bob


def known_answer(table: Table, rung: int, seed: int) -> tuple[int, int]:
    """A checksum of the v bits, and one of every path's labels and metric."""
    alice, bob = known_block(table, rung, seed)
    labels, decoder = bytearray(table.length), Decoder(table)
    label_block(labels, table, alice)
    encode(decoder.bits, table, labels)
    decoder.load(bob)
    decoder.decode(rung, table.channel(rung, False))
    digest = 0
    while (metric := decoder.take_candidate(labels)) >= 0:
        digest = (3 * digest + crc32(labels) + metric) & 0xFFFFFFFF
    return crc32(decoder.bits), digest
