"""Contexts through every layer, and the two controls."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import referee
from claims import TABLE, judged, pair_of
from support import PSK, Quirky, fadekey, fadekey_json, refused

from fadekey.codegen.formats.profile_format import Profile, rssi_profile
from fadekey.device import errors, frames, requests
from fadekey.device.errors import DeviceError
from fadekey.device.frontend import Frontend
from fadekey.host.api import InputError, Job, emulate, load_profile, trace
from fadekey.host.api import pair as pair_boards
from fadekey.host.coding import engine
from fadekey.host.link import protocol_emu


def files(source, folder="."):
    alice, bob = referee.write(source, Path(folder))
    return "--alice", alice, "--bob", bob


def unlogged(source):
    return referee.Source(source.alice, source.bob, source.most)


@pytest.mark.parametrize("board", ["native", "python", "micropython", "nrf51"])
def test_80_contexts_cross_the_serial_line_and_only_change_within_them_earns(board):
    generator, runs = np.random.default_rng(0), []
    schedule = generator.integers(80, size=700)
    still = referee.still(generator, "channel", schedule)
    fading = np.round(generator.normal(0, 5, 700))
    moving = referee.Source(still.alice + fading, still.bob + fading, 0, public=still.public)
    Path("rssi.fkp").write_bytes(rssi_profile())
    for source in still, moving:
        runs.append(fadekey_json("emulate", "--board", board, "--profile", "rssi.fkp", *files(source), status=(0, 1)))
    assert runs[0]["secret_bits"] == 0 and runs[1]["agreed"] >= 2 and runs[1]["context_columns"] == ["channel"]
    assert (runs[1]["ram_bytes"] or 0) <= 10 * 1024


def test_a_contexts_first_probes_give_nothing_and_one_too_many_is_refused():
    frontend = Frontend(rssi_profile(2))
    assert [frontend.push([-60], context) for context in (7, 2**32 - 1) * 3] == [0, 0, 0, 0, 1, 1]
    with pytest.raises(DeviceError) as refusal:
        frontend.push([-60], 8)
    assert refusal.value.code == errors.CONTEXTS and frontend.push([-60], 7) == 1
    with pytest.raises(InputError, match="more contexts"):
        engine.run_frontend(rssi_profile(2), np.zeros((3, 1), np.int16), 0, np.array([[0, 0], [1, 0], [2, 0]]))


def test_a_board_without_room_for_the_contexts_says_so():
    source = files(referee.moving_hopping(np.random.default_rng(0), 1200, 100))
    assert fadekey_json("emulate", *source)["agreed"]
    assert "contexts" in refused("emulate", "--board", "nrf51", *source, status=1)
    Path("small.fkp").write_bytes(rssi_profile(16))
    assert "room for 16 of the capture's 100 contexts" in refused("emulate", "--profile", "small.fkp", *source)


def test_fade_hops_and_a_still_room_gives_no_key():
    for doppler, keys in (0.2, True), (0, False):
        fadekey_json("fade", "a.csv", "b.csv", "--channels", 8, "--subcarriers", 1, "--doppler", doppler)
        report = fadekey_json("trace", "a.csv", "b.csv")
        assert (report["contexts"], report["secret_bits"] >= 128) == (8, keys)


def test_a_still_control_takes_away_what_a_hidden_schedule_gives():
    def room(seed, folder):
        source = referee.still(np.random.default_rng(0), "channel", np.random.default_rng(seed).integers(37, size=2000))
        return files(unlogged(source), folder)

    capture, control, later = (room(seed, folder) for seed, folder in enumerate(("one", "still", "later")))
    fooled = trace(capture[1], capture[3])
    assert fooled.secret_bits > 1000 and "--still" in fooled.advice[-1]
    status, output, _ = fadekey("trace", capture[1], capture[3], "--still", control[1], "--save-profile", "room.fkp")
    assert status == 0 and "are false, and are debited" in output and "0 to expect" in output
    assert load_profile("room.fkp").unseen_bits > 100
    assert fadekey_json("emulate", "--profile", "room.fkp", *later, status=1)["secret_bits"] == 0


def test_a_still_control_costs_an_honest_capture_nothing():
    generator = np.random.default_rng(0)
    capture = files(referee.moving_hopping(generator, 2000))
    control = files(referee.still(generator, "channel", generator.integers(16, size=600)), "still")[1]
    controlled = trace(capture[1], capture[3], still=control)
    assert controlled.still_bits == 0 and controlled.secret_bits == trace(capture[1], capture[3]).secret_bits > 2000
    Path("short.csv").write_text("\n".join(control.read_text().splitlines()[:60]))
    assert "too short for a control" in refused("trace", capture[1], capture[3], "--still", "short.csv")


def test_an_eavesdroppers_recording_is_measured_with_a_margin_and_debited():
    generator, rows, bits = np.random.default_rng(0), 2500, []
    level = generator.standard_normal(rows)
    capture = files(referee.Source(*referee.readings(generator, 4 * level, 0.4), 0))
    for rho in 0, 0.6, 0.995:
        hers = 2 * (rho * level + np.sqrt(1 - rho**2) * generator.standard_normal(rows)) - 80
        eve = files(referee.Source(hers, hers, 0), "eve")[1]
        report = fadekey_json("trace", capture[1], capture[3], "--eve", eve, "--save-profile", "p.fkp")
        assert 0.99 * rho < report["eve_correlation"] < rho + 7 / np.sqrt(rows)
        assert Profile(Path("p.fkp").read_bytes()).unseen_bits >= -32 * np.log2(1 - (0.99 * rho) ** 2)
        bits.append(report["secret_bits"])
    assert bits[0] - bits[1] > -rows / 2 * np.log2(1 - 0.59**2) and bits[2] == 0


def test_the_account_adds_up_and_is_what_boards_get():
    capture = files(referee.gaussian(np.random.default_rng(0), referee.markov_spectrum(1500, 0.7), 20, 0))
    account = fadekey_json("trace", capture[1], capture[3])["account"]
    assert min(account.values()) >= 0 and 2 * account["shared"] == sum(account.values())
    run = emulate(Job(alice=capture[1], bob=capture[3], psk=PSK, seed=0), table=TABLE)
    assert account["in_keys"] <= run.secret_bits <= 1.03 * account["in_keys"]
    assert "uses the same samples again" in fadekey("emulate", *capture)[1]


@pytest.mark.parametrize("bits", [300, pytest.param(2000, marks=pytest.mark.thorough), 10**6])
def test_the_alignment_is_paid_for_however_large(bits):
    pair = pair_of(referee.gaussian(np.random.default_rng(0), np.ones(2000), 20, 0))
    free, paying = (judged(dataclasses.replace(pair, paid_bits=paid))[1].total for paid in (0, bits))
    assert max(free - 1.5 * bits - 100, 0) <= paying <= max(free - bits + 60, 0)


def test_a_version_1_board_gets_a_profile_that_it_knows_and_no_contexts():
    def old_board():
        def says(frame):
            content = frame and [*map(frames.FrameReader().take, frame)][-1]
            if not content or content[0] != requests.HELLO | requests.ANSWER:
                return frame
            return frames.seal(content[:5] + bytes([content[5] & ~requests.HAS_VERSION_2]) + content[6:])

        return protocol_emu.Serial("old", 115200, board=Quirky(says=says))

    generator = np.random.default_rng(0)
    plain = files(referee.gaussian(generator, np.ones(1000), 20, 0))
    run = pair_boards("emu://native?seed=1", old_board(), Job(alice=plain[1], bob=plain[3]))
    assert run.agreed >= 8 and not run.chained and run.secret_bits <= trace(plain[1], plain[3]).secret_bits
    for subcarriers in 1, 52:
        fadekey_json(
            "fade", "a.csv", "b.csv", "--rows", 2000 if subcarriers == 1 else 400, "--subcarriers", subcarriers
        )
        run = pair_boards(old_board(), "emu://native?seed=1", Job(alice="a.csv", bob="b.csv"))
        assert 128 <= run.secret_bits <= trace("a.csv", "b.csv").secret_bits
    hopping = files(referee.moving_hopping(generator, 600))
    for job in Job(alice=hopping[1], bob=hopping[3]), Job(chain=True):
        with pytest.raises(InputError, match="flash a new image"):
            pair_boards("emu://native?seed=1", old_board(), job)
