"""The block that docs/how-it-works.md works through, read from the page and run through the boards' code."""

import itertools
from array import array

import numpy as np
import pytest
from support import ROOT

from fadekey.codegen.build.lookups import SAMPLE_UNIT
from fadekey.codegen.formats.table_format import Rung, Scheme, Table, pack_table
from fadekey.device import encoder
from fadekey.device.decoder import Decoder
from fadekey.device.table import NEVER
from fadekey.host.coding import engine

PAGE = (ROOT / "docs/how-it-works.md").read_text()
PROSE = " ".join(PAGE.split())
LENGTH, LEVELS, SNR_DB = 8, 2, 15
RUNGS = 1, 0  # in the order in which Alice tries them


def cells(name):
    (line,) = [line for line in PAGE.splitlines() if line.startswith(f"| {name} |")]
    return [cell.strip(" *") for cell in line.split("|")[2:-1]]


def numbers(name):
    return [int(cell) for cell in cells(name)]


def samples(side):
    return array("h", [round(SAMPLE_UNIT * float(cell)) for cell in cells(f"{side}'s samples")])


def in_sample_order(labels):
    return [labels[encoder.reversed_index(index, 3)] for index in range(LENGTH)]


def encoded(table, labels):
    bits = memoryview(bytearray(LENGTH))
    encoder.encode(bits, table, labels)
    return bits


def level(values, number):
    return [value >> number & 1 for value in values]


def page_table(polynomial=(1, 1)):
    """The page's ladder: a bit's rank is the lowest rung on which it is not public."""
    public = [cells(f"public on rung {rung}") for rung in sorted(RUNGS)]
    low = [min((rung for rung in RUNGS if public[rung][at] == "."), default=NEVER) for at in range(LENGTH)]
    rungs = [Rung(int(cells(rung)[1]), SNR_DB, SNR_DB) for rung in sorted(RUNGS)]
    return Table(pack_table(Scheme(LENGTH, LEVELS, 1, polynomial), bytes(low + [0] * LENGTH), rungs))


@pytest.fixture
def table():
    return page_table()


@pytest.fixture
def labels(table):
    labels = bytearray(LENGTH)
    encoder.label_block(labels, table, samples("Alice"))
    return labels


def test_the_labels(table):
    edge = table.edge(1) / SAMPLE_UNIT
    assert f"edges -{edge:.2f} 0.00 {edge:.2f}" in PROSE
    assert [encoder.quantize(table, sample) for sample in samples("Alice")] == numbers("Alice's labels")
    assert [encoder.quantize(table, sample) for sample in samples("Bob")] == numbers("Bob's own labels")


def test_the_code(table, labels):
    assert list(labels) == numbers("reordered labels")
    assert level(labels, 0) == numbers("low bits")
    assert level(encoded(page_table(polynomial=(1,)), labels), 0) == numbers("low u")
    assert [level(encoded(table, labels), number) for number in range(LEVELS)] == [numbers("low v"), numbers("high v")]
    assert f"Here it is {encoder.block_check(labels, table.check_bits)}." in PROSE
    assert f"check has {table.check_bits} bits, more than its {table.key_bits(0)} key bits" in PROSE


def test_bob_goes_down_the_ladder(table, labels):
    bits, decoder, guess = encoded(table, labels), Decoder(table), bytearray(LENGTH)
    decoder.load(samples("Bob"))
    frame = np.array([samples("Alice"), samples("Bob")], np.int16)
    for above, rung in itertools.pairwise((NEVER, *RUNGS)):
        encoder.unpack_frozen(decoder.bits, table, encoder.pack_frozen(table, bits, above, rung), above, rung)
        heard = [str(bit) for bit in level(decoder.bits, 0)]
        for index in table.key_sets(rung)[0]:
            heard[index] = "."
        assert heard == cells(f"public on rung {rung}")

        channel = table.channel(rung, True)
        decoder.decode(rung, channel)
        decoder.take_candidate(guess)
        assert [in_c for _, in_c in engine.list_candidates(table, rung, channel, frame, vector=False)] == [guess]
        check = encoder.block_check(guess, table.check_bits)
        assert cells(rung) == [
            str(encoder.frozen_bits(table, NEVER, rung)),
            str(table.key_bits(rung)),
            " ".join(map(str, in_sample_order(guess))),
            str(check),
            "accept" if check == encoder.block_check(labels, table.check_bits) else "reject",
        ]
    assert guess == labels


def test_the_blocks_that_fit_what_is_public(table, labels):
    def published(block):
        return encoder.pack_frozen(table, encoded(table, bytearray(block)), NEVER, 0)

    heard = published(labels)
    fits = [published(block) == heard for block in itertools.product(range(2**LEVELS), repeat=LENGTH)]
    assert f"Of the {len(fits):,} possible blocks, {sum(fits)} fit" in PROSE
