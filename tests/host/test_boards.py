"""Every kind of board: pairing, flashing, power cuts and bad lines."""

import itertools
import shutil
from pathlib import Path

import pytest
from support import PSK, connect, exchanges, fadekey_json, need, refused

from fadekey.device import requests
from fadekey.host.api import FadekeyError, InputError, Job, build_firmware, emulate, flash, load_table
from fadekey.host.boards import BOARD_KINDS
from fadekey.host.boards.cortex_m import CortexMBoard
from fadekey.host.boards.kinds import make_board
from fadekey.host.coding.sampling import gaussian_frames
from fadekey.host.link.channel import Refusal
from fadekey.host.link.client import Settings

DEFAULT, SMALL = load_table("default"), load_table("small")
ONE_SHOT = Settings(False, DEFAULT.rung_at(20), ideal_source=True)


def published(run):
    """Without the nonces, which QEMU draws for itself, and the tags made from them."""
    return [
        (step.name, step.message[19 if at == 0 else 2 :] * (step.name in ("block", "more")))
        for at, step in enumerate(run.steps)
    ]


@pytest.mark.parametrize(("alice", "bob"), [*itertools.product(BOARD_KINDS, repeat=2)])
def test_every_pairing_agrees_with_the_same_reconciliation_bits(alice, bob):
    need(*["qemu-system-arm"] * ("qemu" in (alice, bob)))
    frames, transcripts = gaussian_frames((0,), 8, 64, 20), []
    for kinds in (alice, bob), ("native", "native"):
        with connect(make_board(kinds[0])) as first, connect(make_board(kinds[1])) as second:
            runs = [
                *exchanges((first, second), ONE_SHOT, frames, 2),
                *exchanges((first, second), Settings(True, psk=PSK), frames, 2),
            ]
        assert all(run.agreed and len(run.alice.key) == 16 for run in runs)
        transcripts.append(
            [[(name, bits[:-16] if at > 1 else bits) for name, bits in published(run)] for at, run in enumerate(runs)]
        )
    assert transcripts[0] == transcripts[1]


@pytest.mark.parametrize("kind", BOARD_KINDS)
def test_flash_and_linktest(kind):
    need(*["qemu-system-arm"] * (kind == "qemu"))
    assert fadekey_json("flash", f"emu://{kind}", "small")["verified"]
    result = fadekey_json("linktest", f"emu://{kind}")
    assert result["passed"] and result["bytes_per_second"] > 0


@pytest.mark.parametrize("kind", ["native", "python", "micropython", "nrf51", "nrf52"])
def test_flash_persists_and_pair_names_tables_that_differ(kind):
    first, second = f"emu://{kind}?state=a", f"emu://{kind}?state=b"
    for table in "small", "default", "small":
        flash(first, table)
    assert "tables differ" in refused("pair", first, second, status=1)
    flash(second, "small")
    assert fadekey_json("pair", first, second, "--seed", 1)["agreed"] == 1


@pytest.mark.parametrize(("kind", "mode"), [("native", "incremental"), ("python", "one-shot"), ("nrf52", "one-shot")])
def test_long_messages_cross_in_pieces(kind, mode):
    assert emulate(Job(mode, 12, seed=0, psk=PSK), board=kind, table="long").agreed == 1


def test_a_table_too_large_is_refused_before_anything_is_erased():
    board = make_board("nrf51")
    with connect(board) as client:
        with pytest.raises(InputError, match="too large"):
            client.write_file(load_table("long").data)
        with pytest.raises(Refusal, match="too large"):
            client.channel.request(requests.BEGIN, b"\0\0\x10\x09\x08")
    assert board.flash_operations == 0
    assert "does not fit" in refused("firmware", "--board", "nrf51", "--max-length", 1024, "-o", "image.elf")


@pytest.mark.thorough
def test_a_power_cut_at_any_write_or_erase_leaves_a_whole_table():
    firmware, old, new = build_firmware("nrf51"), SMALL, DEFAULT
    with connect(CortexMBoard(firmware, "start")) as client:
        client.write_file(new.data)  # so that the spare slot has something to erase
        client.write_file(old.data)
    found = []
    for cut in itertools.count(1):
        shutil.copytree("start", "state", dirs_exist_ok=True)
        board = CortexMBoard(firmware, "state")
        board.power_cut_in = cut
        try:
            connect(board).write_file(new.data)
            break
        except FadekeyError:
            board.reset()
            found.append(connect(board).read_table().data)
    assert len(found) == board.flash_operations > len(new.data) // 4
    assert set(found[:-1]) == {old.data} and found[-1] in (old.data, new.data)
    assert connect(CortexMBoard(firmware, "state")).read_table().data == new.data


def test_a_cut_file_on_a_file_system_leaves_the_old_table():
    flash("emu://python?state=board", "small")
    flash("emu://python?state=board", "long")
    newest = Path("board/fadekey_table_0.bin")
    whole = newest.read_bytes()
    for size in range(0, len(whole), 97):
        newest.write_bytes(whole[:size])
        with connect(make_board("python", "board")) as client:
            assert client.read_table().data == SMALL.data


def test_a_thousand_exchanges_survive_a_bad_line():
    result = fadekey_json("emulate", "--keys", 1000, "--loss", 0.1, "--corrupt", 0.1, "--seed", 1)
    assert (result["agreed"], result["failed"], result["mismatched"]) == (1000, 0, 0)
    assert result["retries"] > 3000


@pytest.mark.parametrize("kind", ["native", "python", "nrf51"])
def test_a_repeated_request_is_answered_again_and_not_carried_out(kind):
    board = make_board(kind)
    with connect(board) as client:
        client.set_up(False, ONE_SHOT)
        client.load(bytes(80))
        first = client.channel.sent
        board.write(first)
        assert board.read(0)
        assert client.load(bytes(20)) == (10, False)
        board.write(first)  # delayed, and out of date
        assert not board.read(0)
        assert client.load(bytes(120)) == (14, True)
