"""The serial tools through real pseudo-terminals."""

import contextlib
import errno
import os
import socket
import subprocess
import threading
import time
import types

import numpy as np
import pytest
import serial
import serial.rfc2217
from support import Quirky, fadekey_json, need, on_terminal, random_table, refused

from fadekey.host.api import FadekeyError, Job, flash, linktest, pair
from fadekey.host.boards.kinds import make_board
from fadekey.host.link import client as client_module
from fadekey.host.link.client import Client

BOOT_LOG = b"ets Jun  8 2016\r\n\x1b[0;32mI (29) boot: ESP-IDF v5.1 2nd stage bootloader\x1b[0m\r\n"


@contextlib.contextmanager
def served(*arguments):
    with subprocess.Popen(["fadekey", "board", *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.parametrize("kind", ["qemu", "micropython", "nrf51"])
def test_flash_linktest_and_pair_on_served_boards(kind):
    need(*["qemu-system-arm"] * (kind == "qemu"))
    with served(kind) as first, served("native") as second:
        assert all(fadekey_json("flash", port, "small")["verified"] for port in (first, second))
        assert fadekey_json("linktest", first)["passed"]  # byte 3 among all the others
        for ports, mode in ((first, second), "one-shot"), ((second, first), "incremental"):
            assert fadekey_json("pair", *ports, "--mode", mode, "--seed", 0)["agreed"] == 1


def test_a_line_that_drops_corrupts_repeats_and_delays():
    faults = "--drop 0.0005 --corrupt 0.0005 --repeat 0.0005 --delay 0.0005 --delay-seconds 0.3 --baud 57600 --seed 1"
    with served("native", *faults.split()) as port:
        result = linktest(port)
    assert result.passed and result.retries and result.bad_frames
    assert result.bytes_per_second < 5760


def test_the_host_waits_for_a_board_that_resets_on_opening():
    awake, log = time.monotonic() + 1.5, [BOOT_LOG]
    board = Quirky(lambda data: data * (not log), lambda data: log.pop() if log and time.monotonic() > awake else data)
    with on_terminal(board) as terminal:
        assert linktest(terminal.path).passed
    assert not log


def test_a_boot_log_inside_a_frame_costs_a_retry():
    logs = [BOOT_LOG]
    board = Quirky(says=lambda data: data[:40] + logs.pop() + data[40:] if len(data) > 60 and logs else data)
    with on_terminal(board) as terminal:
        result = linktest(terminal.path)
    assert result.passed and result.retries >= 1 and result.bad_frames == 1


def test_a_large_table_reaches_a_slow_board_with_a_small_buffer():
    table = random_table(np.random.default_rng(0), 8, 8)[0]
    assert len(table.data) > 2000
    with on_terminal(Quirky(lambda data: time.sleep(0.02) or data[:256])) as terminal:
        assert flash(terminal.path, table).verified


@pytest.mark.parametrize(
    ("board", "cause"),
    [
        (lambda: Quirky(lambda data: b""), "no fadekey firmware"),
        (lambda: Quirky(says=lambda data: bytes(byte | 0xC0 for byte in data)), "wrong baud rate"),
        (lambda: Quirky(says=lambda data: b"temperature 21.5\r\n" * bool(data)), "prints text"),
    ],
)
def test_linktest_explains_a_board_that_does_not_answer(board, cause, monkeypatch):
    monkeypatch.setattr(client_module, "_BOOT_PATIENCE", 1.0)
    with on_terminal(board()) as terminal:
        assert cause in refused("linktest", terminal.path, status=1)


def test_linktest_explains_a_port_that_does_not_open(monkeypatch, tmp_path):
    with on_terminal(make_board("native")) as terminal, Client(terminal.path):
        assert "busy" in refused("linktest", terminal.path, status=1)
    (tmp_path / "file").touch()
    assert "not a serial port" in refused("linktest", "file")
    assert "there is no port" in refused("linktest", "missing")
    assert "no board of the kind" in refused("linktest", "emu://esp32")
    assert "only echoes" in refused("linktest", "loop://", status=1)
    assert all("serial ports here" in refused(command) for command in ("linktest", "flash", "pair"))

    def denied(*arguments):  # root may open anything
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(serial.serialposix.os, "open", denied)
    assert "no permission" in refused("linktest", "file", status=1)


def test_a_reset_halfway_is_named_and_the_next_exchange_works():
    frames = iter(range(10**6))
    board = Quirky(lambda data: (next(frames) == 17 and board.reset()) or data)
    with on_terminal(board) as terminal:
        with pytest.raises(FadekeyError, match="was reset"):
            pair("emu://native", terminal.path, Job(keys=5, seed=0))
        assert pair("emu://native", terminal.path, Job(seed=0)).agreed == 1


def test_unplugging_halfway_is_named_and_the_next_exchange_works():
    with on_terminal(make_board("native")) as staying:
        with on_terminal(make_board("native")) as leaving, pytest.raises(FadekeyError, match="unplugged"):
            pair(staying.path, leaving.path, Job(keys=10**6, seed=0), observe=lambda exchange: leaving.stop())
        assert pair(staying.path, "emu://native", Job(seed=0)).agreed == 1


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_network_url(scheme):
    board = make_board("native")
    with socket.create_server(("127.0.0.1", 0)) as server:

        def bridge():
            with server.accept()[0] as connection:
                unwrap = wrap = lambda data: [data]
                if scheme == "rfc2217":  # pyserial's own server side
                    writer = types.SimpleNamespace(write=connection.sendall)
                    telnet = serial.rfc2217.PortManager(serial.serial_for_url("loop://"), writer)
                    unwrap, wrap = telnet.filter, telnet.escape
                while data := connection.recv(4096):
                    board.write(b"".join(unwrap(data)))
                    connection.sendall(b"".join(wrap(board.read(0))))

        thread = threading.Thread(target=bridge, daemon=True)
        thread.start()
        assert linktest(f"{scheme}://127.0.0.1:{server.getsockname()[1]}").passed
        thread.join()


def test_the_terminal_outlives_its_users():
    with on_terminal(make_board("python")) as terminal:
        os.close(os.open(terminal.path, os.O_RDWR | os.O_NOCTTY))
        assert linktest(terminal.path).passed and linktest(terminal.path).passed
