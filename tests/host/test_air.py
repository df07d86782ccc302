"""The radio image in the simulated room, and `record`."""

import contextlib
import io
import itertools
from pathlib import Path

import dpkt
import numpy as np
import pytest
from support import PSK, ROOT, connect, fadekey, fadekey_json, on_terminal, random_table, refused, save_column

from fadekey.codegen.build.targets import RAM_START
from fadekey.codegen.formats.profile_format import Profile, rssi_profile
from fadekey.host.air import packets
from fadekey.host.air.label import read_label
from fadekey.host.air.outcome import summarize
from fadekey.host.air.run import Run
from fadekey.host.air.serial_line import RoomBoard, empty_room
from fadekey.host.api import FadekeyError, InputError, Scene, air, build_firmware, record
from fadekey.host.link import protocol_emu
from fadekey.host.link.channel import Refusal


def radio_image(board="microbit-v1", **settings):
    return read_label(build_firmware(board, radio=True, **settings).image, board)


def played(scene, image=None):
    run = Run(image or radio_image(), scene)
    run.play()
    return run


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def key_times(run):
    return [exchange.seconds for exchange in run.journal.exchanges.values() if exchange.agreed]


def test_two_microbits_meet_the_targets_and_leave_their_records():
    outputs = "--record", "walk", "--pcap", "walk.pcap", "--plot", "walk.png"
    result = fadekey_json("air", "--board", "microbit-v1", "--doppler-hz", 10, "--seconds", 10, "--seed", 1, *outputs)
    assert result["secret_bits"] >= 64 * 10 and result["first_key_seconds"] <= 5 and result["ram_bytes"] <= 16384
    assert result["agreed"] >= 5 and result["mismatched"] == result["failed"] == 0 and "passive" in result["notes"][0]
    ours, theirs = result["displays"]
    assert ours[1:] == theirs[1:] and "#" in "".join(ours[1:]) and ours[0] in ("..#..", "#####")

    alice, bob, eve = (columns(f"walk/{name}.csv") for name in ("alice", "bob", "eve"))
    assert len(alice) == result["probes"] and len(set(alice["channel"])) == 16
    assert all((alice[name] == other[name]).all() for name in ("seq", "time_us", "channel") for other in (bob, eve))
    assert (
        np.corrcoef(alice["rssi"], bob["rssi"])[0, 1] > 0.95 > 0.1 > abs(np.corrcoef(alice["rssi"], eve["rssi"])[0, 1])
    )
    assert -90 <= alice["rssi"].min() < -85 and alice["rssi"].max() <= -50

    heard = list(dpkt.pcap.Reader(io.BytesIO(Path("walk.pcap").read_bytes())))
    assert len(heard) == result["packets"] and {data[6] for _, data in heard} == {1, 2, 3, 4}
    gaps = [b[0] - a[0] for a, b in itertools.pairwise(heard) if b[1][6] == packets.REPLY]
    assert max(gaps) < 0.002 and np.median(gaps) < 0.0006  # far within the 40 ms that the channel takes to change
    assert Path("walk.png").read_bytes().startswith(b"\x89PNG")


def test_keys_come_though_a_fifth_of_the_packets_is_lost_and_another_pair_shares_the_room():
    run = played(Scene(seconds=5, loss=0.2, pairs=2, seed=2))
    result, (alice, bob) = summarize(run), run.journal.probes
    assert min(result.keys_by_board) >= 1 and result.mismatched == 0 and len(set(result.keys)) == result.agreed
    for address in run.journal.links:  # one side may be a round behind the other
        ours, theirs = ([name for name in side if name[0] == address] for side in (alice, bob))
        assert ours[: len(theirs)] == theirs[: len(ours)] and abs(len(ours) - len(theirs)) <= 64


def test_the_boards_find_each_other_again():
    run = played(Scene(seconds=11, resets=[1.5, 4.5], absences=[(7.5, 9)], seed=3), radio_image("nrf52"))
    assert np.histogram(key_times(run), [0, 1.5, 4.5, 7.6, 9, 11])[0].astype(bool).tolist() == [1, 1, 1, 0, 1]
    assert summarize(run).mismatched == 0 and summarize(run).links == 4
    places = [exchange.keys[0].status.links for exchange in run.journal.exchanges.values() if exchange.agreed]
    assert places.count(1) == 3  # a reset starts a new chain, and a walk out of range does not


def test_a_still_room_gives_no_key():
    status, output, error = fadekey(
        "air", "--board", "nrf52", "--doppler-hz", 0, "--seconds", 8, "--snr-db", 35, "--seed", 4
    )
    assert status == 1 and "nothing moves" in error and "Agreed 0" in output


def test_alice_slows_down_for_a_slow_channel_and_pays_for_showing_it():
    run = played(Scene(seconds=8, doppler_hz=2, seed=5), radio_image("nrf52"))
    assert key_times(run) and summarize(run).probes < 8 * 200
    assert Profile(rssi_profile()).debited(unseen_bits=2).data in run.room.nodes[0].memory(RAM_START, 16384)


def test_clipped_readings_earn_nothing():
    result = air(Scene(seconds=1.5, snr_db=75, seed=6))
    assert result.probes < 30 and not result.agreed and "clipped" in result.cause


def test_a_seed_repeats_a_run_from_any_file_of_the_image():
    results = []
    for name in "radio.uf2", "radio.elf":
        fadekey_json("firmware", "--board", "nrf52840", "--radio", "--flash-start", "0x26000", "-o", name)
        results.append(air(Scene(seconds=1.5, seed=7), image=name))
    assert results[0] == results[1] and results[0].keys
    assert results[0].displays[0] in ([".#.#"], [".###"])
    assert air(Scene(seconds=0.1, seed=7), image=name).displays[0][0].endswith(".")


def test_a_production_image_hands_its_keys_to_the_application_and_shows_nothing():
    settings = {
        "production": True,
        "psk": PSK,
        "application": [ROOT / "tests/core/c/application.c"],
        "toolchain": "zig",
    }
    firmware = build_firmware("microbit-v2", radio=True, **settings)
    run = played(Scene(seconds=1.6, seed=8), read_label(firmware.image, "image"))
    result = summarize(run)
    assert result.agreed and not result.notes
    assert all(node.memory(*firmware.symbols["application_key"]) in result.keys for node in run.room.nodes)
    assert result.displays[0][1:] == result.displays[1][1:] != ["....."] * 4
    room = empty_room(Scene(seed=8))
    ports = [protocol_emu.Serial("board", 115200, board=RoomBoard(room, run.image)) for _ in range(2)]
    with pytest.raises(InputError, match="production"):
        record(*ports, 1, "readings")
    assert not Path("readings").exists()


def test_boards_under_different_keys_do_not_meet():
    room = empty_room(Scene(seed=9))
    notices = []
    for image in radio_image(), radio_image(psk=PSK):
        room.add_board(image).observer = lambda *notice: notices.append(notice)
    room.run_until(1e6)
    assert room.ether.packets > 100 and not notices


def test_a_misused_register_is_named():
    firmware = build_firmware("microbit-v1", radio=True)
    at = firmware.symbols["fk_radio_init"][0] & ~1
    firmware.binary = firmware.binary[:at] + b"\x70\x47" + firmware.binary[at + 2 :]  # bx lr
    with pytest.raises(FadekeyError, match=r"RADIO\.PCNF1"):
        air(Scene(seconds=0.2), image=firmware)


@pytest.mark.thorough
def test_a_recording_from_two_kinds_of_board_is_ready_for_trace_and_for_replay():
    result = fadekey_json("record", "emu://microbit-v1?seed=1", "emu://nrf52", "--seconds", 3, "-o", "walk")
    alice, bob = columns("walk/alice.csv"), columns("walk/bob.csv")
    assert result["rows"] == len(alice) == len(bob) > 500 and (alice["seq"] == bob["seq"]).all()
    assert (
        np.ptp(alice["time_us"]) == pytest.approx(3e6, rel=0.1) and np.corrcoef(alice["rssi"], bob["rssi"])[0, 1] > 0.95
    )
    traced = fadekey_json("trace", *result["files"])
    assert traced["measured_columns"] == ["rssi"] and "channel" in traced["context_columns"] and traced["secret_bits"]
    replayed = fadekey_json(
        "air", "--board", "nrf52", "--alice", "walk/alice.csv", "--bob", "walk/bob.csv", "--seed", 1
    )
    assert replayed["agreed"] and replayed["seconds"] < 10 and replayed["probes"] <= result["rows"]
    assert "written over" in refused("air", "--record", "walk")
    assert "written over" in refused("record", "emu://nrf52", "emu://nrf52", "-o", "walk")


@pytest.mark.parametrize("ready_made", [False, True])
def test_a_replay_of_a_few_steady_tones_gives_no_key(ready_made):
    generator, rows = np.random.default_rng(1), np.arange(1500)
    level = -60 + 3 * np.cos(np.outer(rows, generator.uniform(0.3, 3, 6)) + generator.uniform(0, 7, 6)).sum(axis=1)
    files = {side: save_column(f"{side}.csv", level + generator.normal(0, 0.3, len(rows))) for side in ("alice", "bob")}
    image = build_firmware("nrf52", radio=True) if ready_made else None
    result = air(Scene(seconds=3, seed=1, **files), board="nrf52", image=image)
    assert result.blocks > 8 and not result.agreed


def test_record_works_through_real_terminals():
    room = empty_room(Scene(doppler_hz=0, seed=2))
    with contextlib.ExitStack() as stack:
        boards = [RoomBoard(room, radio_image("nrf52")) for _ in range(2)]
        paths = [stack.enter_context(on_terminal(board)).path for board in boards]
        assert record(*paths, 0.5, "still").rows > 30
    rows = columns("still/alice.csv")
    assert (
        max(rows["rssi"][rows["channel"] == channel].std() for channel in set(rows["channel"])) < 2 < rows["rssi"].std()
    )


def test_the_serial_server_stays_and_keys_go_on_after_it():
    room = empty_room(Scene(seed=3))
    boards, keys = [RoomBoard(room, radio_image("nrf52")) for _ in range(2)], []
    boards[0].node.observer = lambda node, event, status, detail: isinstance(detail, bytes) and keys.append(detail)
    short = random_table(np.random.default_rng(0), 5, 4, 4)[0]
    for board in boards:
        client = connect(board)
        client.write_file(rssi_profile(16))
        for attempt in lambda: client.write_file(short.data), client.start:  # noqa: B023
            with pytest.raises(Refusal, match="radio image"):
                attempt()
    while not keys and room.now < 8e6:
        room.run_until(room.now + 1e5)
    assert keys
    assert fadekey_json("linktest", "emu://microbit-v1")["passed"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("air --seconds 0", "seconds"),
        ("air --doppler-hz nan", "Doppler"),
        ("air --loss 2", "loss"),
        ("air --away 3", "FROM:TO"),
        ("air --alice a.csv", "both"),
        ("air --plot walk.txt", ".png"),
        ("air --record junk.hex/walk", "not a folder"),
        ("air --image junk.hex", "not a radio image"),
        ("air --image junk.hex --table long", "built in"),
        ("firmware --board nrf51 --radio --alice-only -o a.hex", "decoder"),
        ("firmware --board nrf51 --radio --tx-dbm 1 -o a.hex", "power"),
        ("firmware --board nrf51 --group 1 -o a.hex", "--radio"),
        ("record emu://nrf51 -o walk", "two ports"),
        ("record emu://nrf51 loop:// -o walk", "cannot hear"),
        ("record emu://native emu://native -o walk", "choose from"),
        ("record emu://nrf51?hz=1 emu://nrf51 -o walk", "doppler-hz"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    Path("junk.hex").write_text("junk")
    assert cause in refused(*arguments.split())
