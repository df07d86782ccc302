"""Putting rows back in step: it must find the slips, pay for them, and find nothing where there is nothing."""

import itertools
import math

import numpy as np
import pytest
from radios import both_sides, holds, save, save_sides, spectra
from scipy import stats
from support import fadekey_json, real_capture

from fadekey.host.api import Reading, fade, trace
from fadekey.host.captures.alignment.slips import Slips
from fadekey.host.captures.pairs.pairing import pair_captures, read_pair
from fadekey.host.captures.readers.capture import Capture

ROWS = 2000


def heard(seed, loss, rows=ROWS):
    generator = np.random.default_rng(seed)
    return [np.flatnonzero(generator.random(rows) >= loss) for _ in range(2)]


def paired(sides, rows):
    """From captures without numbers, each of which has only these rows."""
    values = [side[own].reshape(len(own), -1) for side, own in zip(sides, rows, strict=True)]
    return pair_captures(*(Capture("side", "table", side, np.arange(len(side)), False) for side in values))


def right(pair, rows):
    """The probes that are paired with themselves, as a share of those that both sides heard."""
    return np.sum(rows[0][pair.alice_rows] == rows[1][pair.bob_rows]) / len(np.intersect1d(*rows))


@pytest.mark.parametrize(("loss", "least"), [(0.002, 0.995), (0.01, 0.98), (0.04, 0.88)])
@pytest.mark.parametrize("kind", ["white", "slow", "CSI"])
def test_lost_packets_are_found(kind, loss, least):
    sides = both_sides(ROWS, pole=0.8 * (kind == "slow"), noise=0.3)
    if kind == "CSI":
        sides = [fade(ROWS, subcarriers=16, loss=0)[name].values for name in ("alice", "bob")]
    rows = heard(1, loss)
    pair, lost = paired(sides, rows), 2 * ROWS - sum(map(len, rows))
    assert right(pair, rows) >= least and len(set(pair.bob_rows)) == len(pair.bob_rows)
    assert 0.5 * lost <= pair.slips <= lost and pair.paid_bits < 20 + pair.slips * (math.log2(ROWS / pair.slips) + 4.5)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("lost", [(0, 1), (0, 40), (0, 700), (900, 910), (900, 1000), (600, 1400)], ids=str)
def test_a_late_start_or_an_outage_is_one_slip(side, lost):
    rows = [np.arange(ROWS), np.delete(np.arange(ROWS), slice(*lost))][:: 2 * side - 1]
    pair = paired(both_sides(ROWS), rows)
    assert right(pair, rows) > 0.995 and pair.slips == 1 and pair.paid_bits < 48


def test_a_late_start_beyond_any_window_and_on_a_slow_channel():
    rows = [np.arange(12_000), np.arange(5000, 12_000)]
    assert right(paired(both_sides(12_000, pole=0.99, noise=0.7), rows), rows) > 0.99


def test_slips_are_followed_through_stretches_in_which_nothing_moves():
    moving = np.arange(4000) // 250 % 3 == 0
    sides = [np.where(moving, *values) for values in zip(both_sides(4000), both_sides(4000, 1, spread=0), strict=True)]
    rows = heard(2, 0.003, 4000)
    pair = paired(sides, rows)
    ours, theirs = rows[0][pair.alice_rows], rows[1][pair.bob_rows]
    assert np.sum((ours == theirs) & moving[ours]) > 0.97 * moving.sum() and pair.slips <= 8000 - sum(map(len, rows))


NOTHING = {
    "unrelated": lambda seed, rows: [both_sides(rows, seed + side)[0] for side in (0, 1000)],
    "unrelated and slow": lambda seed, rows: [both_sides(rows, seed + side, 0.97)[0] for side in (0, 1000)],
    "unrelated fading": lambda seed, rows: [
        fade(rows, subcarriers=4, loss=0, snr_db=40, seed=seed + side)["alice"].values for side in (0, 1000)
    ],
    "a still room": lambda seed, rows: both_sides(rows, seed, spread=0),
    "a very still room": lambda seed, rows: both_sides(rows, seed, spread=0, noise=0.22),
    "rare spikes": lambda seed, rows: [
        side - 20 * (np.random.default_rng([seed, at]).random(rows) < 0.02)
        for at, side in enumerate(both_sides(rows, seed, spread=0))
    ],
}


@pytest.mark.parametrize("kind", NOTHING)
def test_no_slip_is_found_where_nothing_is_shared(kind):
    for seed, rows in itertools.product(range(4), (100, 1500)):
        pair = paired(NOTHING[kind](seed, rows), [np.arange(rows), np.arange(rows - 7)])
        assert (pair.slips, pair.paid_bits) == (0, 0) and np.array_equal(pair.alice_rows, pair.bob_rows), (seed, rows)


@pytest.mark.parametrize(("kind", "cause"), [("unrelated", "nothing shared"), ("a still room", "still")])
def test_and_no_key_is_made(kind, cause):
    report = trace(*save_sides(NOTHING[kind](0, 3000), rows=heard(0, 0.01, 3000)))
    assert report.secret_bits == 0 and cause in report.advice[0]


@pytest.mark.parametrize(("pole", "noise"), [(0, 0.5), (0, 3), (0.9, 1), (0.99, 0.5)])
def test_rows_that_are_in_step_are_left_alone(pole, noise):
    for seed in range(4):
        pair = paired(both_sides(ROWS, seed, pole, noise=noise), [np.arange(ROWS)] * 2)
        assert (pair.slips, pair.paid_bits, len(pair.alice)) == (0, 0, ROWS)


@pytest.mark.parametrize("kind", ["bursts", "narrow band"])
def test_nor_are_slips_made_up_where_neighbouring_rows_are_alike(kind):
    for seed in range(1, 4):
        generator = np.random.default_rng(seed)
        channel, noise = 5 * generator.standard_normal(4000), 0.5
        if kind == "bursts":
            channel = channel[np.cumsum(np.repeat(generator.random(20) < 0.3, 200)) % 4000]
        else:
            channel, noise = np.fft.irfft(np.fft.rfft(channel) * (np.fft.rfftfreq(4000) < 0.1)), 0.7
        sides = [np.round(channel + noise * generator.standard_normal(4000)) for _ in range(2)]
        assert paired(sides, [np.arange(4000)] * 2).paid_bits == 0, seed


def test_a_slip_that_gains_less_than_it_costs_is_not_told():
    assert paired(both_sides(ROWS), [np.arange(ROWS), np.delete(np.arange(ROWS), ROWS - 4)]).slips == 0


def test_the_price_of_slips_is_the_length_of_a_code():
    """Kraft's inequality: no more lists can be told in so few bits than that many bits can tell apart."""
    lists = (np.array(offsets) for offsets in itertools.product(range(-3, 4), repeat=5))
    starts = ((offsets, np.flatnonzero(np.diff(offsets, prepend=9))) for offsets in lists)
    assert 0.6 < sum(2 ** -Slips(5, at, offsets[at]).bits for offsets, at in starts) <= 1


def test_the_list_of_slips_alone_fixes_the_pairs_and_uses_no_row_twice():
    generator = np.random.default_rng(0)
    for _ in range(200):
        slips = Slips.of(np.repeat(generator.integers(-9, 9, 8), generator.integers(1, 9, 8)))
        partners, kept = slips.partners()
        assert (np.diff(partners[kept]) > 0).all() and kept[-1] and (np.diff(slips.offsets) != 0).all()


def test_without_alignment_the_advice_names_the_slip():
    files = save_sides(both_sides(), rows=(slice(None), slice(1, None)))
    report = fadekey_json("trace", *files, "--no-align")
    assert report["secret_bits"] < 128 and report["slips"] == 0 and "out of step" in report["advice"][0]


def test_the_advice_names_too_few_rows_and_wrong_columns():
    assert "too few rows" in trace(*save_sides(both_sides(40))).advice[0]
    for path, still, moving in zip(("a.csv", "b.csv"), both_sides(spread=0), both_sides(), strict=True):
        save(path, {"rssi": still, "pegel": moving + 100})
    assert all(word in trace("a.csv", "b.csv").advice[0] for word in ("wrong columns", "pegel", "--alice-columns"))


def test_the_advice_names_a_table_that_may_be_transposed():
    report = trace(*save_sides([side.T for side in spectra(90, 16)], header=False))
    assert "--transposed" in report.advice[0] or report.secret_bits >= 128
    assert read_pair("alice.csv", "bob.csv").diagnosis[0].endswith("--transposed if each column is a probe")


@pytest.mark.parametrize("beat", ["steady", "jittery", "irregular", "random"])
@pytest.mark.parametrize(("offset", "drift", "late"), [(0, 0, 0), (0, 0, 30), (1234.5, 2e-3, 0), (-3.71, -1e-4, 30)])
def test_rows_pair_by_time_through_an_offset_and_a_drift(beat, offset, drift, late):
    generator, rows = np.random.default_rng(3), heard(3, 0.08)
    rows = [np.union1d(rows[0], [0]), np.union1d(rows[1], [0])[late:]]
    sent = {
        "steady": 0.1 * np.arange(ROWS),
        "jittery": 0.1 * np.arange(ROWS) + generator.normal(0, 0.004, ROWS),
        "irregular": np.cumsum(generator.uniform(0.05, 0.15, ROWS)),
        "random": np.cumsum(0.005 + generator.exponential(0.1, ROWS)),
    }[beat] + 100
    sides, clocks = both_sides(ROWS), [sent, (sent + 0.002) * (1 + drift) + offset]
    save("alice.csv", {"time": clocks[0] + generator.normal(0, 2e-4, ROWS), "rssi": sides[0]}, rows[0])
    save("bob.csv", {"millis": np.round(1000 * clocks[1]), "rssi": sides[1]}, rows[1])
    pair = read_pair("alice.csv", "bob.csv")
    assert right(pair, rows) > 0.99
    # A steady beat cannot tell a late start from a clock that is behind, so the samples must.
    assert pair.paid_bits <= (24 if beat == "steady" and offset and late else 0)


def test_a_hopping_schedule_pairs_the_rows_for_nothing():
    hops, rows = np.random.default_rng(4).integers(37, size=ROWS), heard(4, 0.03)
    pair = read_pair(*save_sides(both_sides(ROWS, spread=0), {"channel": hops}, rows=rows))
    assert right(pair, rows) > 0.98 and pair.paid_bits == 0
    assert np.array_equal(pair.contexts, hops[rows[1]][pair.bob_rows])


def test_a_receivers_own_counter_is_trusted_only_if_the_samples_bear_it_out():
    sides, rows = both_sides(ROWS), heard(5, 0.004)
    for path, side, own in zip(("alice.csv", "bob.csv"), sides, rows, strict=True):
        save(path, {"id": np.arange(len(own)), "rssi": side[own]})
    assert right(read_pair("alice.csv", "bob.csv"), rows) > 0.99


@pytest.mark.parametrize("ahead", [3, 1500, 10**6])
def test_numbers_that_start_elsewhere_on_each_side_still_place_the_losses(ahead):
    sides, rows = both_sides(ROWS), heard(6, 0.1)
    for path, side, own, start in zip(("alice.csv", "bob.csv"), sides, rows, (0, ahead), strict=True):
        save(path, {"seq": np.arange(ROWS) + start, "rssi": side}, own)
    pair = read_pair("alice.csv", "bob.csv")
    assert right(pair, rows) == 1 and 0 < pair.paid_bits < 20


@pytest.mark.parametrize("period", [100, 256, 1000, 1200])
def test_counters_of_any_period_are_unwrapped(period):
    sides, rows = both_sides(ROWS), heard(7, 0.05)
    pair = read_pair(*save_sides(sides, {"seq": (np.arange(ROWS) + 70) % period}, rows=rows))
    both = np.intersect1d(*rows)
    assert holds(pair, [side[both] for side in sides]) and np.array_equal(pair.positions, both + 70)


def test_a_number_may_stand_for_a_sweep_of_channels():
    sides, rows = both_sides(ROWS), heard(8, 0.05)
    pair = read_pair(*save_sides(sides, {"seq": np.arange(ROWS) // 8, "channel": np.arange(ROWS) % 8}, rows=rows))
    assert right(pair, rows) == 1 and pair.paid_bits == 0 and (np.diff(pair.alice_rows) > 0).all()


def test_numbers_on_one_side_alone_are_passed_over():
    sides = both_sides()
    pair = read_pair(save("alice.csv", {"seq": range(600), "rssi": sides[0]}), save("bob.csv", {"rssi": sides[1]}))
    assert holds(pair, sides) and "sequence numbers" in pair.notes[0]


@pytest.mark.parametrize(("name", "slips"), [("pair1", 15), ("pair2", 11)])
def test_real_wifi_pairs_are_realigned_with_no_flags(name, slips):
    files = [real_capture(f"wifi-rssi/{name}_{side}.csv") for side in ("alice", "bob")]
    found, plain = read_pair(*files), read_pair(*files, reading=Reading(align=False))
    before, after = (stats.spearmanr(np.diff(pair.alice[:, 0]), np.diff(pair.bob[:, 0]))[0] for pair in (plain, found))
    assert abs(found.slips - slips) <= 4 and found.paid_bits < 12 * found.slips and before < 0.4 < 0.7 < after
