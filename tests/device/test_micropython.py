"""The device package on the real interpreter, with the real mpremote."""

import json
import os
import pty
import subprocess
import tty
from pathlib import Path

import numpy as np
import pytest
import serial
from support import PSK, ROOT, connect, fadekey_json, on_terminal, random_table

from fadekey.codegen.build.bundles import device_sources
from fadekey.codegen.formats.errors import FadekeyError
from fadekey.codegen.formats.profile_format import pack_profile
from fadekey.device import store
from fadekey.device.self_test import known_answer
from fadekey.host.api import Job, emulate, fade, flash, generate, linktest, load_table, pair, save_captures, trace
from fadekey.host.boards import micropython
from fadekey.host.boards.kinds import make_board
from fadekey.host.boards.repl import ReplBoard
from fadekey.host.link import repl
from fadekey.host.link.client import Client
from fadekey.host.link.console import ReplFound

PRELUDE = """
import gc, micropython, sys
from array import array
from fadekey.device import encoder, party, self_test, store, table
t = table.Table(store.Store().table())
rung = t.rung_for_snr(80)
"""


@pytest.fixture
def library(tmp_path):
    micropython.install_device_package(tmp_path / "lib")
    return tmp_path / "lib"


def start(library, code, *options, **streams):
    command = [micropython.micropython_command(), *options, "-c", code]
    return subprocess.Popen(
        command, env=micropython.micropython_environment(library), stdout=subprocess.PIPE, text=True, **streams
    )


def run(library, code, *options):
    interpreter = start(library, code, *options)
    output = interpreter.communicate(timeout=300)[0]
    assert interpreter.returncode == 0, output
    return output.strip()


def mpremote(port, *arguments):
    return subprocess.run(
        ["mpremote", "connect", port, *map(str, arguments)], check=True, capture_output=True, text=True, timeout=120
    ).stdout


@pytest.mark.parametrize("seed", range(4))
def test_viper_decodes_as_c_does(seed):
    generator = np.random.default_rng(seed)
    with connect(make_board("micropython")) as viper, connect(make_board("native")) as c:
        for stages in range(3, 11):
            table = random_table(generator, stages)[0]
            viper.write_file(table.data), c.write_file(table.data)
            assert all(viper.self_test(rung, seed) == c.self_test(rung, seed) for rung in range(table.rung_count))


def test_a_decode_runs_with_the_heap_locked(library):
    code = """
from fadekey.device.decoder import Decoder
d, truth, found = Decoder(t), bytearray(64), bytearray(64)
alice, bob = self_test.known_block(t, rung, 1)
encoder.label_block(truth, t, alice)
encoder.encode(d.bits, t, truth)
micropython.heap_lock()
d.load(bob)
d.decode(rung, 30, True)
d.decode(rung, 30)
d.take_candidate(found)
micropython.heap_unlock()
print(found == truth)
"""
    assert run(library, PRELUDE + code) == "True"


@pytest.mark.parametrize("incremental", [pytest.param(False, marks=pytest.mark.thorough), True])
def test_a_thousand_exchanges_on_a_small_heap_do_not_grow_it(library, incremental):
    for name, data in repl.package_files(int(run(library, "import sys; print(sys.implementation._mpy)")), True)[
        0
    ].items():
        (library / "fadekey/device" / name).with_suffix(".py").unlink()
        (library / "fadekey/device" / name).write_bytes(data)
    code = """
from fadekey.device.bob import Bob
from fadekey.device.alice import Alice
bob = Bob(t, incremental=INCREMENTAL, ideal_source=True, psk=PSK)
alice = Alice(t, incremental=INCREMENTAL, rung=rung, ideal_source=True, psk=PSK)
seed, free = 0, array("i", [0, 0])
for count in range(1000):
    alice.start(), bob.start()
    while alice.action != party.DONE:
        if alice.action == party.FEED:
            seed += 1
            ours, theirs = self_test.known_block(t, rung, seed)
            alice.feed(ours)
        bob.receive(alice.send())
        if bob.action == party.FEED:
            bob.feed(theirs)
        alice.receive(bob.send())
    assert alice.take_key() == bob.take_key()
    gc.collect()
    free[count >= 100] = max(free[count >= 100], gc.mem_free()) if count < 100 or count >= 900 else 0
print(free[0], free[1])
"""
    code = code.replace("INCREMENTAL", str(incremental)).replace("PSK", repr(PSK))
    early, late = map(int, run(library, PRELUDE + code, "-X", "heapsize=72k").split())
    assert late >= early > 0


def test_a_port_without_viper_falls_back_to_bytecode(library):
    """There the decorator is a syntax error, as an unknown one is here."""
    kernels, decoder = (library / "fadekey/device" / name for name in ("kernels.py", "decoder.py"))
    for path in kernels, decoder:
        path.write_text(path.read_text().replace("@micropython.viper", "@micropython.absent"))
    table = load_table("default")
    assert run(library, PRELUDE + "print(self_test.known_answer(t, rung, 3))") == str(
        known_answer(table, table.rung_at(20), 3)
    )
    files, notes = repl.package_files(6, has_viper=False)
    assert files["kernels.mpy"][2] >> 2 == 0 and "bytecode" in notes[0]


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_it_compiles_for_boards(architecture):
    number = repl._ARCHITECTURES.index(architecture)
    compiled = repl.cross_compile(device_sources(), 6 | 3 << 8 | number << 10)
    assert compiled["kernels.mpy"][2] >> 2 & 15 == number


def test_flash_installs_on_a_repl_and_leaves_the_users_files(tmp_path):
    own = {name: f"# my {name}\n" for name in ("main.py", "boot.py")}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    with on_terminal(ReplBoard(tmp_path)) as terminal:
        assert "without fadekey" in linktest(terminal.path).checks[-1].detail
        done = fadekey_json("flash", terminal.path, "small")
        assert done["verified"] and done["installed_package"] and not done["notes"]
        assert linktest(terminal.path).passed
        flash(terminal.path, "default")
        assert pair(terminal.path, "emu://nrf51").agreed == 1
        assert mpremote(terminal.path, "exec", "print(6 * 7)").strip() == "42"
    assert {name: (tmp_path / name).read_text() for name in own} == own
    assert (tmp_path / "lib/fadekey/device/kernels.mpy").exists()


def test_looking_for_a_server_runs_nothing_on_a_repl(tmp_path, monkeypatch):
    board, typed = ReplBoard(tmp_path), bytearray()
    with on_terminal(board) as terminal:
        with serial.Serial(terminal.path, timeout=30) as port:
            port.write(b"open('half-typed', 'w')")
            assert port.read_until(b"'w')").endswith(b"'w')")
        monkeypatch.setattr(board, "write", lambda data, write=board.write: typed.extend(data) or write(data))
        for _ in range(10):
            with pytest.raises(ReplFound):
                Client(terminal.path, start_server=False)
    assert not (tmp_path / "half-typed").exists()
    assert {byte for byte in typed if not 32 <= byte < 127} == {0, 12, 2, 3}  # no Enter, and no key of the history


def test_a_package_that_does_not_start_is_named(tmp_path):
    micropython.install_device_package(tmp_path / "lib")
    (tmp_path / "lib/fadekey/device/server.py").write_text("raise MemoryError('no room')")
    with on_terminal(ReplBoard(tmp_path)) as terminal:
        assert "does not start" in (detail := linktest(terminal.path).checks[-1].detail) and "MemoryError" in detail


@pytest.mark.thorough
def test_a_board_that_goes_quiet_during_an_install_is_an_error(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(repl, "_PATIENCE", 0.5)
    board = ReplBoard(tmp_path)
    with on_terminal(board) as terminal, pytest.raises(FadekeyError, match="installing on"):
        repl.install_package(terminal.path, 115200, lambda done, total: monkeypatch.setattr(board, "write", len))
    assert not capsys.readouterr().out


def test_source_is_installed_where_mpy_files_would_not_match(tmp_path, monkeypatch):
    with on_terminal(ReplBoard(tmp_path)) as terminal:
        flash(terminal.path, "small")
        monkeypatch.setattr(repl, "_INSPECT", repl._INSPECT.replace('"_mpy", 0)', '"_mpy", 0) - 1'))
        assert "installed as source" in flash(terminal.path, "small").notes[0]
        assert linktest(terminal.path).passed
    assert not list(tmp_path.rglob("*.mpy"))


@pytest.mark.parametrize("source", ["checkout", "generated"])
def test_mip_install_and_the_way_back_to_the_repl(source):
    generate("small", "micropython", "package")
    manifest = ROOT / "device/package.json" if source == "checkout" else Path("package/package.json").resolve()
    with on_terminal(ReplBoard("board")) as terminal:
        mpremote(terminal.path, "mip", "install", manifest)
        mpremote(terminal.path, "exec", "--no-follow", "from fadekey.device import serve; serve.console()")
        table = load_table("default" if source == "checkout" else "small")
        assert table.id[::-1].hex() in linktest(terminal.path).checks[5].detail
        assert mpremote(terminal.path, "exec", "print(6 * 7)").strip() == "42"


def test_the_checkouts_manifest_lists_every_module():
    listed = {source for _, source in json.loads((ROOT / "device/package.json").read_text())["urls"]}
    assert listed == {*device_sources(), "../tables/default.fkt"}


# Stands in for the hardware modules that the Unix port lacks, on a pseudo-terminal. Every fifth write is lost.
MACHINE = """
import select, sys
Pin = int
class UART:
    def __init__(self, number=0, baudrate=115200, tx=10, rx=9, timeout=100):
        assert number != 1 or not {tx, rx} & set(range(6, 12)), "an ESP32's flash is on those pins"
        self.file, self.poll, self.timeout, self.writes = open(0, "r+b"), select.poll(), timeout // 4, 0
        self.poll.register(self.file, select.POLLIN)
    def any(self):
        return len(self.poll.poll(0))
    def read(self, size):
        return self.file.read(1) if self.poll.poll(self.timeout) else None
    def write(self, data):
        self.writes += 1
        return self.file.write(data) if self.writes % 5 else len(data)
"""
NETWORK = "STA_IF = 0\nclass WLAN:\n def __init__(s, i): pass\n def active(s, on): pass"
# An Alice who sends each probe once its predecessor is answered, and stops when one is not.
PROBING_PEER = """
import random, struct
class ESPNow:
    answers = asked = 0
    def active(self, on): pass
    def add_peer(self, peer): self.peer = peer
    def send(self, peer, packet, wait): self.answers += 1
    def recv(self, timeout):
        self.peers_table, self.asked = {self.peer: [random.getrandbits(4) - 60, 0]}, self.asked + 1
        return self.peer, self.asked == self.answers + 1 and b"P" + struct.pack("<IB", self.answers, 0)
"""
ESPNOW = """
from machine import UART
from fadekey.device.session import StreamLink
import struct, readings
class ESPNow:
    def __init__(self):
        self.uart = UART()
        self.link, self.peers_table = StreamLink(self.uart), {}
    def active(self, on): pass
    def add_peer(self, peer): self.peer = peer
    def send(self, peer, packet, wait):
        assert len(packet) <= 250
        self.link.send(packet)
    def recv(self, timeout):
        self.uart.timeout = timeout // 5
        packet = self.link.receive()
        if packet and packet[:1] in b"PR":
            self.peers_table[self.peer] = [readings.ROWS[struct.unpack_from("<I", packet, 1)[0]][0], 0]
        return (self.peer, packet) if packet else (None, None)
"""


@pytest.mark.parametrize(
    ("example", "call"),
    [
        ("uart_key", "rows = iter(readings.ROWS); key = uart_key.main({alice}, {psk}, lambda: next(rows))"),
        ("espnow_key", "espnow_key.PROBE_INTERVAL_MS = 0; key = espnow_key.main({alice}, {psk}, b'peer00')"),
    ],
)
def test_the_examples_agree_a_key_between_two_interpreters(example, call, library, monkeypatch):
    def rssi(seed):
        sides = fade(2000, subcarriers=1, taps=1, doppler=0.4, snr_db=30, loss=0, seed=seed)
        return [np.round(20 * np.log10(abs(sides[name].values)) - 60).astype(int) for name in ("alice", "bob")]

    for name, values in zip("ab", rssi(0), strict=True):
        np.save(name, values)
    profile = trace("a.npy", "b.npy", fit=True).fitted
    stubs = {
        "machine": MACHINE,
        "espnow": ESPNOW,
        "network": NETWORK,
    }
    for name, text in (stubs | {example: (ROOT / f"docs/examples/{example}.py").read_text()}).items():
        (library / f"{name}.py").write_text(text)
    ends, interpreters = pty.openpty(), []
    tty.setraw(ends[1])
    for side, values in enumerate(rssi(1)):
        folder = Path(str(side))
        folder.mkdir()
        (folder / "readings.py").write_text(f"ROWS = {values.tolist()}")
        store.Store(str(folder)).save(store.PROFILE, profile.data)
        code = f"import sys; sys.path.append(''); import readings, {example}\n"
        code += call.format(alice=not side, psk=PSK) + "; print(key.hex())"
        interpreters.append(start(library, code, stdin=ends[side], cwd=folder))
    keys = [interpreter.communicate(timeout=120)[0].strip() for interpreter in interpreters]
    assert keys[0] == keys[1] and len(keys[0]) == 32
    for end in ends:
        os.close(end)


def test_bob_answers_all_the_probes_of_a_profile_that_averages_many(library):
    """A block of 64 samples then takes 4,096 probes, all before Alice's first message."""
    (library / "espnow_key.py").write_text((ROOT / "docs/examples/espnow_key.py").read_text())
    (library / "network.py").write_text(NETWORK)
    (library / "espnow.py").write_text(PROBING_PEER)
    profile = pack_profile(kind=0, basis=[[127]], average_shift=6)
    code = f"""
import espnow_key
from fadekey.device import blocks, bob, frontend
gathered = blocks.Blocks(bob.Bob(t, incremental=True, psk={PSK}), frontend.Frontend({profile}))
link = espnow_key.Radio(b"peer00", gathered)
link.receive()
print(gathered.full(), link.radio.answers > 4096)
"""
    assert run(library, PRELUDE + code) == "True True"


def test_it_serves_on_a_uart(library):
    (library / "machine.py").write_text(MACHINE.replace("% 5", "% 50"))
    master, slave = pty.openpty()
    tty.setraw(slave)
    with start(
        library, "import machine; from fadekey.device import serve; serve.uart(machine.UART(0))", stdin=master
    ) as board:
        passed = linktest(os.ttyname(slave)).passed
        board.kill()
    os.close(master), os.close(slave)
    assert passed


def test_the_front_end_is_the_same_in_c_cpython_and_micropython():
    sides = fade(120, seed=3)
    save_captures({"a.csv": sides["alice"], "b.csv": sides["bob"]})
    runs = [
        emulate(Job(alice="a.csv", bob="b.csv", seed=1), board=kind) for kind in ("native", "python", "micropython")
    ]
    assert runs[0].keys and runs[0].keys == runs[1].keys == runs[2].keys
