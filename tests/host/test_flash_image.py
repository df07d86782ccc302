"""Images go to a board's drive or through pyocd. Folders stand in for drives, so no real board is ever touched."""

import contextlib
import io
import shutil
import threading
import time
import types
from pathlib import Path
from unittest import mock

import psutil
import pyocd.core.session
import pytest
from intelhex import IntelHex
from pyocd.board.board_ids import BOARD_ID_TO_INFO
from pyocd.core.exceptions import TransferError
from pyocd.core.helpers import ConnectHelper
from pyocd.flash import loader
from pyocd.target import TARGET
from support import fadekey, fadekey_json, refused

from fadekey.codegen.formats.image_format import read_image
from fadekey.host.api import load_table
from fadekey.host.link import drives, images, programming

UF2_INFO = (
    "UF2 Bootloader 0.6.0\r\nModel: nice!nano\r\nBoard-ID: nRF52840-nicenano\r\nSoftDevice: S140 version 6.1.1\r\n"
)


@pytest.fixture(autouse=True)
def attached(monkeypatch):
    """What is plugged in: nothing, until a test adds to it."""
    found = types.SimpleNamespace(mounts=[], probes=[])

    def probes(blocking, unique_id):
        return [probe for probe in found.probes if (unique_id or "") in probe.unique_id]

    monkeypatch.setattr(psutil, "disk_partitions", lambda all: found.mounts)
    monkeypatch.setattr(ConnectHelper, "get_all_connected_probes", probes)
    monkeypatch.setattr(drives, "_PATIENCE", 10)
    return found


def mount(attached, name, unique_id=None):
    folder = Path(name).resolve()
    folder.mkdir()
    if unique_id:
        (folder / "DETAILS.TXT").write_text(f"Unique ID: {unique_id}\r\nDaplink Mode: Interface\r\n")
    else:
        (folder / "INFO_UF2.TXT").write_text(UF2_INFO)
    attached.mounts.append(types.SimpleNamespace(mountpoint=str(folder), fstype="vfat"))
    return folder


@contextlib.contextmanager
def taking(folder, failure=""):
    """Acts as the board does: takes the file off its drive, and reports a failure or, if it is UF2, leaves."""
    taken = []

    def board():
        for _ in range(500):
            time.sleep(0.02)
            for copy in folder.glob("fadekey.*"):
                time.sleep(0.3)
                taken.append(copy.read_bytes())
                if failure:
                    (folder / "FAIL.TXT").write_text(failure)
                return shutil.rmtree(folder) if copy.suffix == ".uf2" else copy.unlink()

    thread = threading.Thread(target=board)
    thread.start()
    yield taken
    thread.join()


def saved(board, name):
    fadekey_json("firmware", "--board", board, "-o", name)
    return read_image(name).binary


@pytest.mark.parametrize("suffix", [".hex", ".elf", ".bin"])
def test_a_microbit_gets_the_program_as_hex(attached, suffix):
    binary = saved("nrf51", "image" + suffix)
    with taking(mount(attached, "MICROBIT 1", "9900abcd")) as taken:
        status, said, _ = fadekey("flash", "image" + suffix)
    assert status == 0 and "Copied" in said and "micro:bit v1 at" in said and "cannot be read back" in said
    assert IntelHex(io.StringIO(taken[0].decode())).gets(0, len(binary)) == binary


def test_a_uf2_image_goes_to_the_boot_loader_and_not_to_the_microbit(attached):
    saved("nrf52840", "image.uf2")
    mount(attached, "MICROBIT", "9904abcd")
    with taking(mount(attached, "NICENANO")) as taken:
        done = fadekey_json("flash", "image.uf2")
    assert taken == [Path("image.uf2").read_bytes()]
    assert (done["method"], done["accepted"], done["verified"]) == ("drive", True, False)


def test_the_boards_own_verdict_is_reported(attached, monkeypatch):
    saved("nrf51", "image.hex")
    folder = mount(attached, "MICROBIT", "9901abcd")
    with taking(folder, "error: The transfer timed out.\r\ntype: transient, user\r\n"):
        assert "The transfer timed out." in refused("flash", "image.hex", status=1)
    monkeypatch.setattr(drives, "_PATIENCE", 0.2)
    assert "no sign" in fadekey_json("flash", folder, "image.hex", status=1)["notes"][0]


def test_among_two_microbits_one_is_named_by_its_drive_or_port(attached, monkeypatch):
    saved("nrf51", "image.hex")
    first, second = mount(attached, "MICROBIT", "9900aaaa"), mount(attached, "MICROBIT1", "9900bbbb")
    assert "name one drive" in refused("flash", "image.hex")
    monkeypatch.setattr(programming, "usb_identity", lambda name: (0x0D28, "9900bbbb"))
    for target, folder in (first, first), ("COM7", second):
        with taking(folder):
            assert fadekey_json("flash", target, "image.hex")["target"] == str(folder)


def test_nothing_is_written_to_the_wrong_board(attached):
    saved("nrf51", "v1.hex")
    saved("nrf52840", "other.uf2")
    assert "found no board" in refused("flash", "v1.hex", status=1)
    assert "reset button twice" in refused("flash", "other.uf2", status=1)
    microbit = mount(attached, "MICROBIT", "9904abcd")
    assert "built for an nrf51" in refused("flash", "v1.hex")
    assert "takes a .hex" in refused("flash", "other.uf2")
    nano = mount(attached, "NICENANO")
    for change, cause in (("6.1.1", "7.3.0"), "--flash-start 0x27000"), (("nRF52840", "nRF52833"), "has an nrf52833"):
        (nano / "INFO_UF2.TXT").write_text(UF2_INFO.replace(*change))
        assert cause in refused("flash", nano, "other.uf2")
    assert "takes a .uf2" in refused("flash", nano, "v1.hex")
    assert "not the drive" in refused("flash", ".", "v1.hex")
    assert "none of these" in refused("flash", "emu://native", "v1.hex")
    (microbit / "DETAILS.TXT").write_text("Unique ID: 9900abcd\nDaplink Mode: Bootloader\n")
    assert "not the drive" in refused("flash", microbit, "v1.hex")
    assert not list(Path().glob("*/fadekey.*"))


def test_a_damaged_image_is_refused(attached):
    mount(attached, "MICROBIT", "9900abcd")
    binary = saved("nrf51", "whole.hex")
    cases = {
        "cut.hex": (Path("whole.hex").read_bytes()[:5000], "not a whole"),
        "empty.bin": (b"", "empty"),
        "cut.bin": (binary[:16], "cut short"),
        "text.hex": (b"not a program at all", "vector table"),
    }
    for name, (data, cause) in cases.items():
        Path(name).write_bytes(data)
        assert cause in refused("flash", name), name
    assert "cannot read" in refused("flash", "absent.hex")
    assert not list(Path().glob("*/fadekey.*"))


def test_a_table_that_is_named_like_an_image_is_still_a_table():
    load_table("small").save("table.bin")
    assert fadekey_json("flash", "emu://native", "table.bin")["kind"] == "table"


def test_the_boards_and_chips_are_as_pyocd_knows_them():
    assert all(BOARD_ID_TO_INFO[number].target == chip for number, (_, chip) in drives._MICROBITS.items())
    for chip, size in images.RAM_SIZES.items():
        assert TARGET[chip].MEMORY_MAP.get_region_for_address(0x20000000).length == size


@pytest.fixture
def probe(attached, monkeypatch):
    """A J-Link with 512 KiB of flash behind it. pyocd's own classes check each call's arguments."""
    memory = bytearray(2**19)
    sessions, loaders = mock.create_autospec(pyocd.core.session.Session), mock.create_autospec(loader.FlashLoader)
    target = mock.create_autospec(TARGET["nrf52832"], instance=True)
    target.read_memory_block8.side_effect = lambda at, size: list(memory[at : at + size])
    sessions.return_value.__enter__.return_value = types.SimpleNamespace(target=target)
    loaders.return_value.add_data.side_effect = lambda at, data: memory.__setitem__(slice(at, at + len(data)), data)
    monkeypatch.setattr(pyocd.core.session, "Session", sessions)
    monkeypatch.setattr(loader, "FlashLoader", loaders)
    attached.probes.append(
        types.SimpleNamespace(unique_id="682000111", description="J-Link", associated_board_info=None)
    )
    return types.SimpleNamespace(memory=memory, sessions=sessions, loader=loaders.return_value, target=target)


def test_with_no_drive_the_image_goes_through_pyocd(probe, attached):
    binary = saved("nrf52", "dk.elf")
    done = fadekey_json("flash", "dk.elf")
    assert (done["method"], done["board"], done["verified"]) == ("pyocd", "nrf52832", True)
    assert probe.memory.startswith(binary) and probe.loader.commit.called and probe.target.reset.called
    assert probe.sessions.call_args.kwargs["options"]["auto_unlock"] is False
    assert "built for an nrf52832" in refused("flash", "pyocd", "dk.elf", "--chip", "nrf52840")
    attached.probes.append(types.SimpleNamespace(unique_id="682000222", description="J-Link"))
    assert "pyocd:682000222" in refused("flash", "dk.elf")
    assert "through pyocd (682000111)" in fadekey("flash", "pyocd:111", "dk.elf")[1]


def test_a_probe_that_fails_is_named(probe):
    saved("nrf52", "dk.hex")
    probe.loader.add_data.side_effect = None
    assert "reads back something else" in refused("flash", "dk.hex", status=1)
    probe.loader.commit.side_effect = TransferError("no ACK")
    assert "no ACK" in refused("flash", "dk.hex", status=1)
