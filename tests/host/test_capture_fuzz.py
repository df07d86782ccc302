"""Short seeded fuzzing of every reader, and of pairing. FADEKEY_FUZZ_SCALE multiplies the number of inputs."""

import contextlib
import json
import os
from pathlib import Path

import formats
import numpy as np
import pytest
from radios import FIELD, both_sides, spectra
from test_capture_files import COLUMN, TABLE, esp32

from fadekey.codegen.formats.errors import InputError
from fadekey.host.api import trace
from fadekey.host.captures.pairs.pairing import read_pair

SCALE = int(os.environ.get("FADEKEY_FUZZ_SCALE", "1"))
HOSTILE = [
    *b', ; " nan 1e308 -1e300 1e-310 - 99999999999999999999 CSI_DATA, [ ] = : 0x 99:99:99 2026-99-99 1+2j'.split(),
    *(b"", b"\n", b" ", b"\t", b"\0", b"\xff\xfe", b"\xff" * 8),
]
SIDES, HOPS = both_sides(80), np.arange(80) * 7 % 5
PARTS = np.random.default_rng(0).integers(-99, 99, (12, 64, 2))
VARIABLES = {"rssi_a": SIDES[0], "rssi_b": SIDES[1], "channel": HOPS, "time": np.arange(80.0) ** 1.1}


def head(name, lines=70):
    return b"".join((FIELD / name).read_bytes().splitlines(keepends=True)[:lines])


def lines(pattern):
    return "".join(
        pattern.format(at=at, rssi=SIDES[0][at], hop=HOPS[at], t=at**1.1) + "\n" for at in range(80)
    ).encode()


IN_PROCESS = {
    "table": TABLE.encode(),
    "column": COLUMN.encode(),
    "contexts": b"seq,time_ms,channel,node,rssi\n" + lines("{at},{t:.3f},{hop},n{hop},{rssi}"),
    "timed": b"t,ch,rssi\n" + lines("12:00:{t:06.3f},{hop},{rssi}"),
    "clock": head("clock_alice.csv"),
    "counter": head("counter_alice.csv", 40),
    "console": head("console_alice.log"),
    "tshark": head("tshark_alice.tsv"),
    "row": head("one_row_alice.csv")[:300],
    "labelled": lines("I ({at}) app: Node A: {rssi} ch={hop}\nI ({at}) app: Node B: {rssi} ch={hop}"),
    "json": json.dumps([{"rssi": level, "ant": int(hop)} for level, hop in zip(SIDES[0], HOPS, strict=True)]).encode(),
    "esp32": esp32().encode(),
    "packed": head("c5_packed_alice.csv", 12),
    "npy": formats.saved(np.save, np.array(spectra(40, 9))),
    "npz": formats.saved(np.savez, **VARIABLES),
    "feitcsi": formats.feitcsi(PARTS, HOPS),
}
# Each of these starts a process, so they get few inputs.
APART = {
    "mat": formats.matlab(VARIABLES),
    "mat 7.3": formats.matlab_73(VARIABLES),
    "nexmon": formats.nexmon(PARTS),
    "intel": formats.intel(PARTS[:, :30]),
    "atheros": formats.atheros(PARTS[:, :56], HOPS),
    "picoscenes": formats.picoscenes(PARTS[:, :56], HOPS),
}


def mutated(original, generator):
    data = bytearray(original)
    for _ in range(generator.integers(1, 5)):
        at = generator.integers(min(len(data), generator.choice([24, 200, 10**6, 10**6])) + 1)
        piece = generator.bytes(1) if generator.random() < 0.4 else HOSTILE[generator.integers(len(HOSTILE))]
        data[at : at + generator.choice([len(piece), len(piece), 1, 0, 5, 400])] = piece
    return bytes(data)


@pytest.mark.parametrize("kind", [*IN_PROCESS, *APART])
def test_a_damaged_file_gives_a_sane_pair_or_a_cause(kind):
    original, generator = (IN_PROCESS | APART)[kind], np.random.default_rng(list(kind.encode()))
    Path("whole").write_bytes(original)
    for turn in range(SCALE * (2 if kind in APART else 30)):
        Path("damaged").write_bytes(mutated(original, generator))
        with contextlib.suppress(InputError):
            pair = read_pair("damaged", "whole" if turn % 2 and kind not in APART else None)
            rows = [pair.alice, pair.bob, pair.contexts, pair.positions, *[pair.times] * (pair.times is not None)]
            assert all(len(values) == len(pair.alice) > 0 and np.isfinite(values).all() for values in rows), turn
            assert max(np.abs(pair.alice).max(), np.abs(pair.bob).max()) < 1e15 and len(pair.used), turn
            if turn % 30 == 0 and len(pair.captures) == 1:
                assert trace("damaged").secret_bits == 0
