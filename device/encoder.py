"""Alice's side of the code. A byte holds one position of all levels, so the levels are encoded together."""

from array import array
from binascii import crc32

from .table import NEVER, Table


def quantize(table: Table, sample: int) -> int:
    """Cells mirror about -1/2, so that as many integers fall in a cell as in its mirror image."""
    negative = sample >> 16
    magnitude = sample ^ negative
    cell = 0
    step = table.half >> 1
    while step:
        cell += step & ~((magnitude - table.edge(cell + step)) >> 16)
        step >>= 1
    return table.half + (cell ^ negative)


def reversed_index(index: int, stages: int) -> int:
    result = 0
    for _ in range(stages):
        result = result << 1 | index & 1
        index >>= 1
    return result


def label_block(labels: bytearray, table: Table, samples: "array[int]") -> None:
    """In bit-reversed order: the paper's permutation P."""
    for i in range(table.length):
        labels[reversed_index(i, table.stages)] = quantize(table, samples[i])


def encode(bits: memoryview, table: Table, labels: bytearray) -> None:
    """The polar transform to u, then the convolution to v."""
    length = table.length
    bits[:] = labels
    for stage in range(table.stages):
        half = 1 << stage
        for i in range(length):
            if i & half:
                bits[i - half] ^= bits[i]
    taps = [delay for delay in range(1, 30) if table.polynomial >> delay & 1]
    for i in range(length - 1, 0, -1):  # downwards, so that the u bits are read before they are overwritten
        for delay in taps:
            if delay <= i:
                bits[i] ^= bits[i - delay]


def block_check(labels: bytearray, bits: int) -> int:
    return crc32(labels) & ((1 << bits) - 1)


def frozen_bits(table: Table, above: int, rung: int) -> int:
    """How many bits are key on rung `above` and frozen on `rung`."""
    return (table.levels * table.length if above == NEVER else table.key_bits(above)) - table.key_bits(rung)


def pack_frozen(table: Table, bits: memoryview, above: int, rung: int) -> bytearray:
    packed = bytearray((frozen_bits(table, above, rung) + 7) >> 3)
    count = 0
    for at in range(table.levels * table.length):
        if rung < table.data[table.ranks_at + at] <= above:
            packed[count >> 3] |= (bits[at & (table.length - 1)] >> (at >> table.stages) & 1) << (count & 7)
            count += 1
    return packed


def unpack_frozen(bits: memoryview, table: Table, packed: bytes, above: int, rung: int) -> None:
    """Adds to `bits`, which starts a block as zeros."""
    count = 0
    for at in range(table.levels * table.length):
        if rung < table.data[table.ranks_at + at] <= above:
            bits[at & (table.length - 1)] |= (packed[count >> 3] >> (count & 7) & 1) << (at >> table.stages)
            count += 1
