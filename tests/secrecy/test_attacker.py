"""The ledger against an eavesdropper who knows the true model: the claim stays below what she has left to guess."""

import dataclasses

import attacker
import numpy as np
import pytest
import referee
from claims import TABLE, judged, pair_of
from scipy import special

from fadekey.codegen.formats.profile_format import Profile, pack_profile, rssi_profile
from fadekey.host.air.fading import fade, simulate_channel
from fadekey.host.air.replay import LEVEL_DBM
from fadekey.host.air.replayed import prepare_replay
from fadekey.host.captures.pairs.pairing import pair_captures
from fadekey.host.captures.profiles.fitting import fit_profile
from fadekey.host.captures.profiles.forecasting import forecast
from fadekey.host.captures.profiles.multipath import is_gaussian
from fadekey.host.captures.profiles.preparing import with_profile_alone


def decibels(values):
    return 20 * np.log10(abs(values)) - 60


UNITS = {"complex": lambda values: values, "dB": decibels, "whole dB": lambda values: np.round(decibels(values))}


def faded(units="complex", **channel):
    sides = fade(**{"loss": 0} | channel)
    return pair_captures(
        *(dataclasses.replace(sides[name], values=UNITS[units](sides[name].values)) for name in ("alice", "bob"))
    )


def tracked(prepared, expected, units, rows, snr_db, doppler, subcarriers=52, taps=6, channels=1, seed=0, loss=0):
    truth = simulate_channel(np.random.default_rng(seed), rows, subcarriers, taps, doppler, channels)
    seen = abs if units == "complex" else decibels
    bits = attacker.tracking_bits(attacker.View(prepared.alice), truth, doppler, snr_db, seen, prepared.pair.positions)
    return attacker.left_to_guess(bits, expected)


def holds(expected, left, least_share):
    """The claim may pass what is left by chance alone: a block's luck has a deviation of about 5 bits."""
    assert least_share * left <= expected.total <= max(left, 0) + 2 * 5 * np.sqrt(expected.blocks["kept"].sum())


@pytest.mark.parametrize(
    "snr_db", [pytest.param(10, marks=pytest.mark.thorough), pytest.param(20, marks=pytest.mark.thorough), 30]
)
@pytest.mark.parametrize("name", ["white", "markov", "jakes"])
def test_gaussian_sources(name, snr_db):
    spectrum, covariance = {
        "white": (np.ones(2000), lambda a, b: 16.0 * (a == b)),
        "markov": (referee.markov_spectrum(2000, 0.9), lambda a, b: 16 * 0.9 ** abs(a - b)),
        "jakes": (referee.jakes_spectrum(4000, 0.1), lambda a, b: 16 * special.j0(0.2 * np.pi * (a - b))),
    }[name]
    prepared, expected = judged(pair_of(referee.gaussian(np.random.default_rng(3), spectrum, snr_db, 0)))
    bits = attacker.gaussian_bits(attacker.View(prepared.alice), covariance, 4 / 10 ** (snr_db / 20), lambda rows: -60)
    holds(expected, attacker.left_to_guess(bits, expected), 0.8)


def jakes(doppler, times, channel=None, spread_db=4):
    """The covariance of two arrays of rows."""
    channel = np.zeros(len(times)) if channel is None else channel
    return lambda a, b: (
        spread_db**2 * special.j0(2 * np.pi * doppler * (times[a] - times[b])) * (channel[a] == channel[b])
    )


def holds_on_gaussian(prepared, expected, covariance, noise, least_share, level=-60):
    rows = prepared.pair.alice_rows
    view = attacker.View(prepared.alice)
    bits = attacker.gaussian_bits(view, lambda a, b: covariance(rows[a], rows[b]), noise, lambda rows: level)
    holds(expected, attacker.left_to_guess(bits, expected), least_share)


@pytest.mark.parametrize("how", ["a fifth lost", "a few lost", "at random times", "hopping"])
def test_smooth_fading_that_is_probed_unevenly(how):
    generator, noise, rows = np.random.default_rng(1), 4 / 10**1.5, np.arange(2000)
    channel = generator.integers(16 if how == "hopping" else 1, size=len(rows))
    waits, doppler = {
        "a fifth lost": (generator.geometric(0.8, len(rows)), 0.1),
        "a few lost": (generator.geometric(0.97, len(rows)), 0.3),
        "at random times": (generator.integers(10, 2000, len(rows)), 1e-4),
        "hopping": (np.ones(len(rows), int), 0.01),
    }[how]
    times = np.cumsum(waits)
    covariance = jakes(doppler, times, channel)
    lower = np.linalg.cholesky(covariance(rows[:, None], rows[None]) + 1e-6 * np.eye(len(rows)))
    sides = referee.readings(generator, lower @ generator.standard_normal(len(rows)), noise)
    public = {"time_us" if how == "at random times" else "seq": times, "channel": channel}
    holds_on_gaussian(*judged(pair_of(referee.Source(*sides, 0, public=public))), covariance, noise, 0.7)


def test_a_board_alone_debits_a_resonance_that_its_calibration_lacked():
    """No host looks at this capture, and no sample is near the last, so only the board's linear predictors see it."""
    generator, noise, rows = np.random.default_rng(1), 4 / 10**1.5, np.arange(2000)

    def covariance(a, b):
        return 16 * 0.9 ** abs(a - b) * np.cos(2.0 * (a - b))

    def probed(level):
        return pair_of(referee.Source(*referee.readings(generator, level, noise), 0))

    profile = fit_profile(TABLE, probed(4 * generator.standard_normal(len(rows))))
    level = np.linalg.cholesky(covariance(rows[:, None], rows[None])) @ generator.standard_normal(len(rows))
    alone = with_profile_alone(probed(level), profile)
    holds_on_gaussian(alone, forecast(TABLE, alone.alice, alone.bob), covariance, noise, 0.7)


def test_a_replay_over_the_air_pays_for_lost_probes():
    generator, noise = np.random.default_rng(1), 0.1

    def probed_at(times):
        level = 8 * referee.coloured(generator, referee.jakes_spectrum(8192, 0.35))[times]
        return pair_of(referee.Source(*np.round(referee.readings(generator, level, noise)), 0, public={"seq": times}))

    profile, times = fit_profile(TABLE, probed_at(np.arange(2000))), np.cumsum(generator.geometric(0.9, 2000))
    series, paying = prepare_replay(probed_at(times), TABLE, profile)
    boards, covariance = with_profile_alone(series, paying), jakes(0.35, times, spread_db=8)
    holds_on_gaussian(boards, forecast(TABLE, boards.alice, boards.bob), covariance, noise, 0.8, LEVEL_DBM)


@pytest.mark.parametrize(("stretch", "least_share"), [(50, 0.5), pytest.param(300, 0.8, marks=pytest.mark.thorough)])
def test_smooth_fading_that_stops_and_goes(stretch, least_share):
    """She knows when it stops. A board alone cannot leave the pauses out, so its profile must pay for them."""
    generator, noise = np.random.default_rng(1), 4 / 10**1.5
    times = np.cumsum(np.repeat(generator.random(4800 // stretch) < 0.5, stretch))
    level = 4 * referee.coloured(generator, referee.jakes_spectrum(8192, 0.1))[times]
    pair = pair_of(referee.Source(*referee.readings(generator, level, noise), 0))
    holds_on_gaussian(*judged(pair), jakes(0.1, times), noise, least_share)
    alone = with_profile_alone(pair, fit_profile(TABLE, pair))
    holds_on_gaussian(alone, forecast(TABLE, alone.alice, alone.bob), jakes(0.1, times), noise, 0)


def test_channels_that_fade_on_their_own_under_random_hopping():
    source = referee.moving_hopping(np.random.default_rng(3), 2000, 8, 0.95)
    channel = source.public["channel"]
    levels = np.array([source.alice[channel == number].mean() for number in range(8)])
    prepared, expected = judged(pair_of(source))

    def covariance(a, b):
        return 16 * 0.95 ** abs(a - b) * (channel[a] == channel[b])

    bits = attacker.gaussian_bits(attacker.View(prepared.alice), covariance, 0.4, lambda rows: levels[channel[rows]])
    holds(expected, attacker.left_to_guess(bits, expected), 0.8)


@pytest.mark.parametrize(("spread", "mean"), [(0.3, -59.5), (0.5, -60), (0.5, -59.5), (1, -60), (3, -60)])
def test_whole_dbm_readings(spread, mean):
    generator = np.random.default_rng(3)
    level = generator.normal(mean, spread, 4000)
    source = referee.Source(*(np.round(generator.normal(level, 0.05)) for _ in "ab"), 0)
    prepared, expected = judged(pair_of(source))
    bits = attacker.whole_number_bits(attacker.View(prepared.alice), mean, np.hypot(spread, 0.05))
    holds(expected, attacker.left_to_guess(bits, expected), 0.3)


@pytest.mark.parametrize(
    ("units", "channel"),
    [
        ("complex", {"rows": 2000, "subcarriers": 1, "snr_db": 20, "doppler": 0.1}),
        ("complex", {"rows": 2000, "subcarriers": 1, "snr_db": 30, "doppler": 0.1}),
        ("whole dB", {"rows": 2000, "subcarriers": 1, "snr_db": 12, "doppler": 0.1}),
        ("whole dB", {"rows": 3000, "subcarriers": 1, "snr_db": 35, "doppler": 0.04}),
        ("dB", {"rows": 1000, "subcarriers": 1, "snr_db": 40, "doppler": 0.2}),
        ("complex", {"rows": 400, "snr_db": 25, "doppler": 0.1}),
        ("complex", {"rows": 400, "snr_db": 10, "doppler": 0.1}),
        ("complex", {"rows": 450, "snr_db": 25, "doppler": 0.1, "loss": 0.2}),
        ("complex", {"rows": 150, "snr_db": 25, "doppler": 0.3}),
        ("dB", {"rows": 500, "subcarriers": 30, "taps": 2, "snr_db": 40, "doppler": 0.05}),
        ("whole dB", {"rows": 1500, "subcarriers": 1, "taps": 12, "channels": 16, "snr_db": 30, "doppler": 0.03}),
        ("whole dB", {"rows": 2000, "subcarriers": 1, "taps": 16, "channels": 16, "snr_db": 25, "doppler": 0.01}),
    ],
)
def test_rayleigh_fading(units, channel):
    prepared, expected = judged(faded(units, **channel))
    holds(expected, tracked(prepared, expected, units, **channel), 0.4)


def test_rayleigh_fading_that_stops_and_goes():
    generator, snr_db, doppler = np.random.default_rng(0), 35, 0.1
    times = np.cumsum(np.repeat(generator.random(84) < 0.5, 50))
    channel = {"rows": int(times[-1]) + 1, "subcarriers": 1, "doppler": doppler}
    gains = faded(snr_db=100, **channel).alice[:, 0]
    noise = 10 ** (-snr_db / 20) * generator.standard_normal((2, len(times), 2)) @ [1, 1j] / np.sqrt(2)
    pair = pair_of(referee.Source(*decibels(gains[times] / np.sqrt(np.mean(abs(gains) ** 2)) + noise), 0))
    truth = simulate_channel(np.random.default_rng(0), channel["rows"], 1, 6, doppler, 1)
    for prepared, least_share in (judged(pair)[0], 0.5), (with_profile_alone(pair, fit_profile(TABLE, pair)), 0):
        expected, view = forecast(TABLE, prepared.alice, prepared.bob), attacker.View(prepared.alice)
        bits = attacker.tracking_bits(view, truth, doppler, snr_db, decibels, times[prepared.pair.positions])
        holds(expected, attacker.left_to_guess(bits, expected), least_share)


def test_a_particle_filter_beats_the_linear_predictors_and_the_tracker_beats_it():
    """With a sample for every probe the size alone pins the complex gain down. A board must see that by itself."""
    channel = {"rows": 1200, "subcarriers": 1, "snr_db": 25, "doppler": 0.1}
    prepared = with_profile_alone(faded("whole dB", **channel), Profile(rssi_profile()))
    expected, view = forecast(TABLE, prepared.alice, prepared.bob), attacker.View(prepared.alice)
    truth = simulate_channel(np.random.default_rng(0), 1200, 1, 6, 0.1)
    by_particles = 512 - 64 * attacker.particle_bits(view, 0.1, 25, in_decibels=True).mean()
    by_tracking = 512 - 64 * attacker.tracking_bits(view, truth, 0.1, 25, decibels, prepared.pair.positions).mean()
    assert (
        -32 * np.log2(1 - np.corrcoef(view.samples[1:, 0], view.samples[:-1, 0])[0, 1] ** 2) + 30
        < by_particles
        < by_tracking
    )
    assert expected.total == 0


@pytest.mark.parametrize("subcarriers", [1, pytest.param(52, marks=pytest.mark.thorough)])
def test_a_profile_follows_its_channel_down(subcarriers):
    slow = {"rows": 700 if subcarriers > 1 else 3000, "subcarriers": subcarriers, "snr_db": 40, "doppler": 0.05}
    claims = []
    for doppler in 0.05, 0.2:
        profile = fit_profile(TABLE, faded(**slow | {"rows": slow["rows"] // 2, "doppler": doppler, "seed": 1}))
        prepared = with_profile_alone(faded(**slow), profile)
        claims.append(forecast(TABLE, prepared.alice, prepared.bob).total)
    assert claims[1] <= 1.1 * claims[0] and claims[0] > 500


@pytest.mark.parametrize("floor_db", [-8, -12, -20])
def test_fading_whose_deep_fades_go_unheard_is_not_taken_for_gaussian(floor_db):
    pair = faded("whole dB", rows=1500, subcarriers=1, snr_db=30, doppler=0.3)
    assert not is_gaussian(pair.rows(np.minimum(pair.alice, pair.bob)[:, 0] > floor_db - 60))


def test_so_does_a_version_1_profile():
    def claim(doppler):
        pair = faded("whole dB", rows=2000, subcarriers=1, snr_db=40, doppler=doppler)
        prepared = with_profile_alone(
            pair, Profile(pack_profile(kind=0, basis=[[127]], shift=8, step=256, ceiling=400))
        )
        return forecast(TABLE, prepared.alice, prepared.bob).total

    assert claim(0.1) < 128 and claim(0.4) > 2000
