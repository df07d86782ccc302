"""The front end and the monitor give the same bits in C and in Python."""

from array import array

import numpy as np
import pytest
from scipy import signal

from fadekey.codegen.formats.profile_format import Fields, bent_curve, pack_profile
from fadekey.device.frontend import Frontend
from fadekey.device.ledger import Estimate
from fadekey.device.monitor import Monitor
from fadekey.host.api import load_table
from fadekey.host.coding import engine

TABLE = load_table("default")
ROWS = 1200


def random_profile(generator, version, kind, size):
    def below(*limits):
        return int(generator.integers(*limits))

    width = generator.choice([1, below(1, 20)])
    count = below(1, min(width, 16) + 1)
    shared = {"kind": kind, "basis": generator.integers(-128, 128, (count, width)).tolist(), "step": below(300)}
    if version == 1:
        taps = generator.integers(-511, 512, (count, 2)).tolist() if below(2) else None
        return pack_profile(taps=taps, average_shift=below(3), burst_shift=below(5), shift=below(13), **shared)
    shift, domain = below(6), below(3)
    usual = size * 2**shift if kind == 0 or domain == 1 else 8000
    scales = np.clip(usual * 10 ** generator.uniform(-1, 1, count), 1, 2**19).astype(int).tolist()
    timing = {"average": below(1, 6), "level_shift": below(9), "contexts": 5, "curve": bent_curve(generator.random())}
    terms = {"unseen_bits": below(9), "fresh_limit": below(256), "pace": below(1, 256), "paid_bits": below(999)}
    return Fields(scales=scales, domain=domain, shift=shift, **shared, **timing, **terms).pack()


@pytest.mark.parametrize("seed", range(48))
def test_front_end_and_monitor_are_the_same_in_c_and_python(seed):
    generator = np.random.default_rng(seed)
    version, size = 1 + (seed % 4 > 0), 10 ** generator.uniform(0, 4.5)
    frontend = Frontend(random_profile(generator, version, seed % 3, size), bytes(16))
    noise = signal.lfilter([1], [1, -0.7], generator.standard_normal((ROWS, frontend.profile.readings)) * size, axis=0)
    readings = np.repeat(noise, generator.integers(1, 4), axis=0)[:ROWS].clip(-32768, 32767).astype(np.int16)
    readings[900:1000], readings[500:700] = readings[900], readings[100:300]
    tags = np.zeros((ROWS, 2), np.uint32)
    tags[:, 0] = generator.choice([0, 1, 77, 2**31, 2**32 - 1], ROWS) * (version > 1 and seed % 5 > 1)
    tags[:, 1] = (2**32 - 10**6 + np.cumsum(generator.integers(0, 50_000, ROWS))) % 2**32 * (seed % 7 > 2)
    samples, held = [], []
    for row, tag in zip(readings.tolist(), tags.tolist(), strict=True):
        made = frontend.push(row, *tag)
        samples, held = samples + list(frontend.samples[:made]), held + list(frontend.held[:made])
    in_c = engine.run_frontend(frontend.profile.data, readings, 0, tags)
    assert (samples, held) == (in_c[0].tolist(), in_c[1].tolist())
    blocks = [values[: min(len(values) // 64, 18) * 64].reshape(-1, 64) for values in in_c]
    monitor, estimate, found = Monitor(), Estimate(), []
    for block, notes in zip(*blocks, strict=True):
        monitor.assess(TABLE, array("h", block), array("h", notes) if seed % 8 else None, 0, estimate)
        found.append((estimate.debit, estimate.stale))
    assert found == list(zip(*engine.assess_blocks(TABLE, blocks[0], blocks[1] if seed % 8 else None), strict=True))
