"""The shapes in which captures are really published, each against the clean file with the same measurements."""

import functools

import numpy as np
import pytest
from radios import FIELD
from support import fadekey, fadekey_json, refused

from fadekey.host.api import Job, Reading, emulate, trace
from fadekey.host.captures.pairs.pairing import read_pair


def files(name):
    return sorted(FIELD.glob(f"{name}*"))


def pair_of(name, **reading):
    alice, bob = (*files(name), None)[:2]
    return read_pair(alice, bob, reading=Reading(**reading))


@functools.cache
def bits(name):
    return trace(*files(name)).secret_bits


@pytest.mark.parametrize(
    ("name", "clean"),
    [
        ("one_row", "rssi"),
        ("labelled", "rssi"),
        ("tshark", "rssi"),
        ("both_sides", "rssi"),
        ("counter", "sizes"),
        ("console", "sizes"),
        ("stacked", "sizes"),
        ("c5_packed", "c5_decoded"),
    ],
)
def test_another_shape_gives_the_clean_files_measurements(name, clean):
    found, expected = pair_of(name), pair_of(clean)
    assert np.allclose(found.alice, expected.alice) and np.allclose(found.bob, expected.bob)
    assert (found.kind, found.paid_bits, found.slips) == (expected.kind, 0, 0) and not found.contexts.any()


@pytest.mark.parametrize(("name", "clean"), [("tshark", "rssi"), ("both_sides", "rssi"), ("stacked", "sizes")])
@pytest.mark.thorough
def test_and_about_as_many_secret_bits(name, clean):
    assert bits(name) == pytest.approx(bits(clean), rel=0.05) and bits(clean) > 256


@pytest.mark.parametrize(("name", "measured"), [("clock", "7"), ("telemetry", "rssi"), ("gaps", "level")])
def test_what_both_logs_share_beside_a_still_radio_gives_no_key(name, measured):
    report = fadekey_json("trace", *files(name))
    assert report["measured_columns"] == [measured] and not report["context_columns"]
    assert report["secret_bits"] == 0 and "still" in report["advice"][0]
    alice, bob = files(name)
    result = fadekey_json("emulate", "--alice", alice, "--bob", bob, status=1)
    assert result["agreed"] == 0 and result["measured_columns"] == [measured]


def test_the_text_gives_a_reason_for_each_column():
    shown = fadekey("trace", *files("gaps"))[1]
    assert all(f"{name}: " in shown for name in ("seq", "delta", "level")) and "public" in shown
    alice, bob = files("tshark")
    assert "measured" in fadekey("emulate", "--alice", alice, "--bob", bob, "--keys", 1)[1]


def test_a_late_start_is_found():
    found, clean = pair_of("late"), pair_of("rssi")
    assert np.array_equal(found.alice, clean.alice[1:]) and np.array_equal(found.bob, clean.bob[1:])
    assert found.slips == 1 and 0 < found.paid_bits <= 12
    assert bits("late") > 0.9 * bits("rssi")


def test_slips_are_found_and_paid_for():
    found, clean = pair_of("slips"), pair_of("rssi")
    assert len(found.alice) == len(clean.alice) - 8 and found.slips in (7, 8)
    assert np.std(found.alice - found.bob) < 1.05 * np.std(clean.alice - clean.bob)
    assert 8 * found.slips < found.paid_bits < 12 * found.slips
    assert 0.85 * bits("rssi") < bits("slips") + found.paid_bits < 1.05 * bits("rssi")
    report = fadekey_json("trace", *files("slips"))
    assert report["slips"] == found.slips and any("Boards cannot" in note for note in report["notes"])
    alice, bob = files("slips")
    result = emulate(Job(alice=alice, bob=bob, seed=0))
    assert result.agreed and not result.mismatched and result.slips == found.slips


def test_a_transposed_table_is_named_with_its_flag():
    assert "looks transposed" in (message := refused("trace", *files("transposed"))) and "--transposed" in message
    found, clean = pair_of("transposed", transposed=True), pair_of("sizes")
    assert np.array_equal(found.alice, clean.alice) and np.array_equal(found.bob, clean.bob)
    assert fadekey_json("trace", *files("transposed"), "--transposed")["secret_bits"] == bits("sizes")
