"""Stretches in which the radios lay still are found, left out and paid for."""

import numpy as np
import pytest
import referee
from claims import judged, pair_of
from scipy import special

from fadekey.host.air.fading import fade
from fadekey.host.captures.pairs.pairing import pair_captures
from fadekey.host.captures.profiles.pauses import find_pauses


def test_short_bursts_keep_half_of_what_they_share_and_their_edges_are_paid_for():
    source = referee.bursts(np.random.default_rng(1), stretch=50)
    prepared, expected = judged(pair_of(source))
    assert 0.5 * source.most <= expected.total <= source.most
    edges = 2 * np.count_nonzero(np.diff(prepared.pair.positions) > 1)
    any_such_list = np.log2(special.comb(len(source.alice), edges))
    assert edges > 40 and expected.secret.sum() - expected.total >= any_such_list
    assert any("lay still" in note for note in prepared.pair.notes)


def test_the_edges_of_slow_motion_are_found_to_a_row_or_so():
    generator = np.random.default_rng(0)
    moving = np.repeat(generator.random(20) < 0.5, 301)
    level = 4 * referee.coloured(generator, referee.jakes_spectrum(8192, 0.1))[np.cumsum(moving)]
    pauses = find_pauses(pair_of(referee.Source(*referee.readings(generator, level, 0.15), 0)))
    assert np.count_nonzero(pauses.moving != moving) <= np.count_nonzero(np.diff(moving))


@pytest.mark.parametrize("doppler", [0.003, 0.01, 0.03, 0.1, 0.5])
@pytest.mark.parametrize(("snr_db", "subcarriers"), [(15, 1), (35, 1), (35, 4)])
def test_steady_fading_has_no_pauses(doppler, snr_db, subcarriers):
    """Its peaks are quiet in decibels, its fades in amplitude, and one path has the same shape throughout."""
    sides = fade(rows=4000, subcarriers=subcarriers, taps=1, doppler=doppler, snr_db=snr_db)
    assert not find_pauses(pair_captures(sides["alice"], sides["bob"]))
