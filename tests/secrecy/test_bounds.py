"""Keys from captures, and a ledger that claims no more than there is."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import fadekey, fadekey_json, real_capture, refused, save_column

from fadekey.host.api import Job, emulate, fade, load_table, save_captures, trace
from fadekey.host.captures.pairs.pairing import read_pair
from fadekey.host.captures.profiles.preparing import prepare
from fadekey.host.coding import engine, theory
from fadekey.host.coding.sampling import gaussian_frames

TABLE = load_table("default")
ROWS = 4096


def ledger_total(channel, channel_db, header="rssi", snr_db=None, eve_correlation=0.0):
    """What `trace` counts, leftovers included; or, with a stated SNR, what the boards credit to their keys."""
    generator = np.random.default_rng(0)
    for name in "ab":
        noise = 10 ** (-channel_db / 20) * generator.standard_normal(channel.shape)
        save_column(f"{name}.csv", channel + noise, header)
    if snr_db is None:
        return trace("a.csv", "b.csv", eve_correlation=eve_correlation).secret_bits
    result = emulate(Job(alice="a.csv", bob="b.csv", seed=0, snr_db=snr_db))
    assert not result.mismatched
    return result.secret_bits


def information(snrs):
    """Of independent real Gaussian components that both sides see at these SNRs."""
    snrs = np.asarray(snrs, float)
    return float(np.sum(np.log2(1 + snrs**2 / (2 * snrs + 1))) / 2)


def filtered(response):
    gains = np.abs(response) ** 2 / np.mean(np.abs(response) ** 2)
    noise = np.fft.fft(np.random.default_rng(1).standard_normal(ROWS))
    return np.fft.ifft(noise * np.sqrt(gains)).real, gains


def repeated(counts):
    return np.repeat(np.random.default_rng(2).standard_normal(len(counts)), counts), np.asarray(counts)


def looped(period):
    return np.resize(np.random.default_rng(3).standard_normal(period), ROWS), [ROWS / period] * period


FREQUENCIES = np.abs(np.fft.fftfreq(ROWS))
# Each gives the channel, and the power of each of its independent components.
SOURCES = {
    "drifting": lambda: filtered(1 / (1 - 0.99 * np.exp(2j * np.pi * FREQUENCIES))),
    "correlated": lambda: filtered(1 / (1 - 0.8 * np.exp(2j * np.pi * FREQUENCIES))),
    "slow fading": lambda: filtered(FREQUENCIES < 0.01),
    "fading": lambda: filtered(FREQUENCIES < 0.1),
    "fast fading": lambda: filtered(FREQUENCIES < 0.3),
    "each twice": lambda: repeated([2] * (ROWS // 2)),
    "each three times": lambda: repeated([3] * (ROWS // 3)),
    "each ten times": lambda: repeated([10] * (ROWS // 10)),
    "held at random": lambda: repeated(np.random.default_rng(4).geometric(0.3, ROWS // 3)),
    "a short loop": lambda: looped(50),
    "a loop": lambda: looped(300),
    "a loop beyond the board's memory": lambda: looped(1200),
    "a few steps": lambda: repeated([ROWS // 4] * 4),
    "a constant": lambda: (np.ones(ROWS), [0]),
    "copied subcarriers": lambda: (np.tile(repeated([1] * 600)[0][:, None], 30), [30] * 600),
    "two groups of subcarriers": lambda: (np.repeat(repeated([1] * 1200)[0].reshape(600, 2), 36, axis=1), [36] * 1200),
}


@pytest.mark.parametrize("snr_db", [pytest.param(12, marks=pytest.mark.thorough), 35])
@pytest.mark.parametrize("name", SOURCES)
def test_the_ledger_never_claims_more_than_the_sides_share(name, snr_db):
    channel, powers = SOURCES[name]()
    assert ledger_total(channel, snr_db) <= information(np.asarray(powers) * 10 ** (snr_db / 10))


@pytest.mark.parametrize("name", ["drifting", "fading", "each twice", "a loop", "a loop beyond the board's memory"])
def test_a_stated_snr_does_not_make_a_bad_source_ideal(name):
    channel, powers = SOURCES[name]()
    assert ledger_total(channel, 22, "sample", snr_db=20) <= information(np.asarray(powers) * 10**2.2)


@pytest.mark.parametrize("name", ["a short loop", "a few steps", "a constant"])
def test_noiseless_copies_give_next_to_nothing(name):
    channel, powers = SOURCES[name]()
    assert ledger_total(channel, 200) <= 8 * np.count_nonzero(powers)


UNITS = {
    "complex": lambda values: values,
    "amplitude": abs,
    "power": lambda values: 1e-6 * abs(values) ** 2,
    "dBm": lambda values: 20 * np.log10(abs(values)) - 60,
    "whole dB": lambda values: np.round(20 * np.log10(abs(values)) + 90),
}


def multipath(subcarriers, taps, doppler, snr_db, units):
    """Saves both sides, and returns their rows and the most that they can share, which equal taps give."""
    rows = max(round(64 / doppler), 400)
    sides = fade(rows, subcarriers=subcarriers, taps=taps, doppler=doppler, snr_db=snr_db, loss=0, seed=5)
    for name in "alice", "bob":
        np.save(name, UNITS[units](sides[name].values))
    spectrum = np.diff(np.arcsin(np.clip(np.linspace(-0.5, 0.5, rows + 1) / doppler, -1, 1))) / np.pi * rows
    return rows, 2 * taps * information(spectrum * subcarriers / taps * 10 ** (snr_db / 10))


@pytest.mark.parametrize(
    ("subcarriers", "taps"),
    [
        (1, 1),
        (7, 2),
        *(
            pytest.param(*shape, marks=pytest.mark.thorough)
            for shape in [(3, 2), (4, 1), (12, 6), (30, 1), (52, 2), (52, 6)]
        ),
    ],
)
def test_nor_on_multipath_whose_magnitudes_look_richer_than_it_is(subcarriers, taps):
    """Each unit in turn meets slow fading and quick."""
    for turn, units in enumerate(UNITS):
        doppler = (0.04, 0.15)[(turn + subcarriers) % 2]
        _, shared = multipath(subcarriers, taps, doppler, 35, units)
        assert 0.1 * shared < trace("alice.npy", "bob.npy").secret_bits <= shared, units


@pytest.mark.parametrize("units", [pytest.param("complex", marks=pytest.mark.thorough), "dBm"])
@pytest.mark.parametrize(("subcarriers", "taps", "doppler"), [(1, 1, 0.13), (5, 2, 0.14), (30, 4, 0.04)])
def test_nor_with_the_profile_that_gives_most(subcarriers, taps, doppler, units):
    rows, shared = multipath(subcarriers, taps, doppler, 32, units)
    assert 0.2 * shared < 2 * trace("alice.npy", "bob.npy", fit=True, calibration_rows=rows // 2).secret_bits <= shared


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (4, -60)])
def test_independent_samples_keep_most_of_their_key(scale, offset):
    frames = gaussian_frames((0,), 300, 64, 20)
    for side, name in enumerate("ab"):
        save_column(f"{name}.csv", frames[:, side].ravel() / 8192 * scale + offset)
    ideal = engine.run_incremental(TABLE, frames)[0].sum()
    assert emulate(Job(alice="a.csv", bob="b.csv", seed=0)).secret_bits >= 0.85 * ideal


def test_a_fixed_spectral_shape_is_no_secret():
    shape = np.tile(np.exp(np.random.default_rng(0).standard_normal(52)) + 1, (1500, 1))
    assert ledger_total(shape, 25, "amplitude") == 0
    assert (
        np.corrcoef(*(np.loadtxt(name, delimiter=",", skiprows=1).ravel() for name in ("a.csv", "b.csv")))[0, 1] > 0.99
    )


@pytest.mark.thorough
def test_subcarriers_that_move_as_two_count_as_two():
    ledger_total(SOURCES["two groups of subcarriers"]()[0], 20)
    assert trace("a.csv", "b.csv").secret_bits <= 2 * 600 * theory.key_capacity(20 + 10 * np.log10(36)) / 2


@pytest.mark.thorough
def test_a_hidden_gain_costs_little():
    sides = fade(500, seed=1)
    save_captures({"a.csv": sides["alice"], "b.csv": sides["bob"]})
    steady = emulate(Job(alice="a.csv", bob="b.csv", seed=0)).secret_bits
    for side in "alice", "bob":
        jumping = fade(500, seed=1)
        jumping[side].values[::2] *= 2
        save_captures({"a.csv": jumping["alice"], "b.csv": jumping["bob"]})
        assert emulate(Job(alice="a.csv", bob="b.csv", seed=0)).secret_bits > 0.85 * steady > 2000


@pytest.mark.parametrize("spread", [2, pytest.param(6, marks=pytest.mark.thorough)])
def test_whole_dbm_readings_leave_the_key_bits_hard_to_guess(spread):
    """Undithered, the low five bits of a label, which are public, would fix the three above them."""
    generator = np.random.default_rng(spread)
    channel = spread * generator.standard_normal(40_000) - 60
    for name in "ab":
        save_column(f"{name}.csv", np.round(channel + 0.2 * generator.standard_normal(len(channel))))
    stream = prepare(TABLE, read_pair("a.csv", "b.csv")).alice
    labels = engine.label_lookup(8)[stream.made[0].astype(int) + 32768]
    counts = np.bincount(labels, minlength=256)
    assert stream.profile.step == 1 << stream.profile.shift
    assert 64 * (8 - stats.entropy(counts, base=2)) < 2  # within the margin of a block
    assert -np.log2(counts.reshape(8, 32).max(axis=0).sum() / len(labels)) > 2.7


def test_the_monitor_debits_coarse_samples_that_nobody_dithered():
    coarse = gaussian_frames((0,), 20, 64, 20)[:, 0] // 2048 * 2048
    assert engine.assess_blocks(TABLE, np.ascontiguousarray(coarse), None)[0][1:].min() > 64 * 3


def test_a_channel_that_goes_still_after_calibration_stops_giving_keys():
    lively = fade(600, loss=0, seed=1)
    save_captures({"a.csv": lively["alice"], "b.csv": lively["bob"]})
    fadekey_json("trace", "a.csv", "b.csv", "--save-profile", "office.fkp")
    for doppler, seed, keys in (0.1, 2, True), (0, 3, False):
        sides = fade(600, doppler=doppler, seed=seed)
        save_captures({"a.csv": sides["alice"], "b.csv": sides["bob"]})
        assert bool(emulate(Job(alice="a.csv", bob="b.csv", profile="office.fkp", seed=0)).agreed) == keys


def test_calibration_rows_never_enter_a_key():
    fadekey_json("fade", "a.csv", "b.csv", "--rows", 600, "--loss", 0)
    report = fadekey_json(
        "trace", "a.csv", "b.csv", "--save-profile", "half.fkp", "--calibration-rows", 400, "--plot", "p.png"
    )
    assert Path("p.png").read_bytes().startswith(b"\x89PNG") and report["secret_bits"] > 500
    for files in ("a.csv", "b.csv"), ("b.csv", "a.csv"):
        result = fadekey_json("emulate", "--alice", files[0], "--bob", files[1], "--profile", "half.fkp")
        assert result["notes"] == ["400 calibration rows are left out"] and result["samples"] <= 200 * 16
    fadekey_json("trace", "a.csv", "b.csv", "--save-profile", "all.fkp")
    assert "record anew" in refused("emulate", "--alice", "a.csv", "--bob", "b.csv", "--profile", "all.fkp")


def test_a_flashed_profile_is_used_and_kept():
    fadekey_json("fade", "a.csv", "b.csv", "--rows", 300)
    fadekey_json("trace", "a.csv", "b.csv", "--save-profile", "office.fkp", "--calibration-rows", 150)
    ports = "emu://nrf51?state=one&seed=1", "emu://python?state=two&seed=2"
    assert all(fadekey_json("flash", port, "office.fkp")["kind"] == "profile" for port in ports)
    result = fadekey_json("pair", *ports, "--alice", "a.csv", "--bob", "b.csv", "--keys", 1)
    assert result["agreed"] == 1 and "calibration rows" in result["notes"][0]


def test_a_stated_eavesdropper_is_debited():
    totals = [ledger_total(repeated([1] * 2000)[0], 20, eve_correlation=rho) for rho in (0, 0.5, 0.995)]
    assert totals[0] - totals[1] > -1000 * np.log2(0.75) and totals[2] == 0


def test_the_simulated_channel_has_its_stated_statistics():
    sides = fade(40_000, subcarriers=2, taps=3, doppler=0.05, snr_db=20, loss=0.1, eve_correlation=0.6)
    assert len(sides["alice"].values) == pytest.approx(36_000, abs=4 * 60)
    power = {
        name: np.abs(side.values[:, 0]) ** 2
        for name, side in fade(40_000, subcarriers=2, doppler=0.05, snr_db=60, loss=0, eve_correlation=0.6).items()
    }
    tolerance = 4 / np.sqrt(40_000 * 2 * 0.05)
    assert np.corrcoef(power["alice"], power["eve"])[0, 1] == pytest.approx(0.36, abs=tolerance)
    assert np.corrcoef(power["alice"][4:], power["alice"][:-4])[0, 1] == pytest.approx(
        0.413, abs=tolerance
    )  # J0 squared


def files(name, pattern="{}.csv"):
    return [item for side in ("alice", "bob") for item in (f"--{side}", real_capture(name) / pattern.format(side))]


@pytest.mark.parametrize("board", ["native", "nrf51"])
def test_a_key_from_raw_bluetooth_soundings(board):
    result = fadekey_json("emulate", "--board", board, *files("ble"))
    assert result["agreed"] >= 1 and result["ledger"] == "measured" and result["secret_bits"] < 700
    assert board == "native" or (result["ram_bytes"] <= 10 * 1024 and result["instructions"]["bob"] <= 5_000_000)


def test_ready_made_bluetooth_samples():
    samples = files("ble", "samples_{}.csv")
    assert fadekey_json("emulate", *samples)["ledger"] == "measured"
    assert fadekey_json("emulate", "--snr-db", 10, *samples)["agreed"] == 1
    assert fadekey_json("emulate", "--snr-db", 30, *samples, status=1)["agreed"] == 0
    header, *rows = samples[3].read_text().splitlines()
    Path("reversed.csv").write_text("\n".join([header, *reversed(rows)]))
    assert fadekey_json("emulate", "--snr-db", 10, *samples[:3], "reversed.csv", status=1)["agreed"] == 0


@pytest.mark.parametrize(("name", "why"), [("walking", "slow trend"), ("static_nlos", "share too little")])
def test_lora_gives_no_key_and_says_why(name, why):
    path = real_capture(f"lora/{name}.csv")
    status, output, _ = fadekey(
        "emulate", "--alice", path, "--bob", path, "--alice-columns", "GW RSSI", "--bob-columns", "ED RSSI"
    )
    assert status == 1 and why in output
    assert trace(path).secret_bits <= 40


@pytest.mark.parametrize(("name", "least", "shared"), [("pair1", 256, 1050), ("pair2", 512, 1670)])
def test_wifi_rssi_gives_keys_and_no_more_than_it_holds(name, least, shared):
    paths = files("wifi-rssi", name + "_{}.csv")
    runs = [emulate(Job(alice=paths[1], bob=paths[3], seed=seed)) for seed in range(5)]
    assert all(not run.mismatched and run.secret_bits <= shared for run in runs)
    assert np.median([run.secret_bits for run in runs]) >= least
