"""The C library as a MicroPython module, on the real interpreter."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, fadekey_json, need, on_terminal, refused, run

from fadekey.codegen.formats.profile_format import Profile, rssi_profile
from fadekey.host.api import Job, fade, generate, load_table, pair, save_captures
from fadekey.host.boards import micropython
from fadekey.host.boards.repl import ReplBoard
from fadekey.host.studies import micropython_keys

MPY_ARCHITECTURES = {"armv6m": 4, "armv7emsp": 7}
PRELUDE = """
import gc
from array import array
from fadekey.device import native, party, self_test
from fadekey.device.alice import Alice
from fadekey.device.bob import Bob
from fadekey.device.errors import DeviceError
from fadekey.device.frontend import Frontend
from fadekey.device.table import Table
from fadekey_table import PROFILE, TABLE
"""
# Right and wrong calls in a fixed random order. All that a user can see of them is printed.
ORDEAL = """
import random
random.seed(5)
table = Table(TABLE)
rung = table.rung_for_snr(80)
def show(side, method, *arguments):
    try:
        result = getattr(side, method)(*arguments)
    except DeviceError as error:
        result = error.code
    book = side.ledger
    print(method, result, side.action, book.public_bits, book.secret_bits, book.blocks, book.kept, book.links)
    return result
for mode in range(4):
    options = dict(incremental=mode & 1, psk=bytes(16 * (mode > 0)), chained=mode > 1, ideal_source=True, rung=rung)
    sides, message, keys = (Alice(bytearray(TABLE), **options), Bob(bytearray(TABLE), **options)), b"", 0
    for step in range(500):
        gc.collect(), [bytearray(b"x" * 1000) for _ in range(20)]  # this would overwrite a table that was freed
        side = sides[step & 1]
        block = self_test.known_block(table, rung, sides[0].ledger.blocks + 64 * keys - side.role)[side.role]
        if not random.getrandbits(2):
            wrong = [("send",), ("take_key",), ("receive", message[:-1]), ("feed", block[1:]), ("start", b"short")]
            wrong += [("feed", [40000] * 64), ("add_secret", b"short"), ("receive", b"")]
            if side.action != party.SEND and side.action != party.DONE:
                show(side, *random.choice(wrong))
        if side.action == party.RECEIVE and message:
            show(side, "receive", message)
        if side.action == party.FEED:
            block = list(block) if mode == 3 else block
            show(side, "feed", block), print(any(block))
        if side.action == party.SEND:
            message = show(side, "send")
        if sides[0].action <= party.IDLE or sides[0].action == party.DONE or step % 97 == 96:
            keys, message = keys + 1, b""
            for side in sides:
                show(side, "take_key" if keys % 5 else "abandon"), show(side, "abandon")
                side.ledger.paid_bits = keys % 3 * 20
                if keys % 7 == 0:
                    show(side, "forget_chain"), show(side, "add_secret", bytes(range(20)))
                show(side, "start", b"%08d" % step)
frontend = Frontend(PROFILE, bytes(16))
for step in range(400):
    readings = random.choice([[random.getrandbits(5) - 70]] * 9 + [[], [1, 2], [1 << 15], [1 << 70]])
    try:
        made = frontend.push(readings, (1 << 31) + step % 9, 0xFFFF0000 + 999 * step & 0xFFFFFFFF)
        print(frontend.samples[:made], frontend.held[:made])
    except DeviceError as error:
        print(error.code)
print(sides[0].native, sides[1].native, frontend.native)
"""


@pytest.fixture(scope="module")
def source():
    folder = Path(os.environ.get("MPY_DIR") or Path(sys.prefix, "micropython-source"))
    if not folder.is_dir():
        pytest.skip("there is no source of MicroPython: set MPY_DIR")
    return folder


@pytest.fixture(scope="module")
def built(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("native")
    generate("default", "micropython", folder, profile=Profile(rssi_profile(8)), native="x64", micropython_dir=source)
    return folder


@pytest.fixture
def package(built):
    return shutil.copytree(built, Path("package").resolve())


def printed(package, code, interpreter=None):
    command = interpreter or micropython.micropython_command()
    done = run(command, "-c", PRELUDE + code, env=micropython.micropython_environment(package), timeout=200)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout.splitlines()


def test_every_call_has_the_same_outcome_as_in_python(package):
    native = printed(package, ORDEAL)
    (package / "fadekey_native.mpy").unlink()
    python = printed(package, ORDEAL)
    assert (native.pop(), python.pop()) == ("True True True", "False False False")
    assert sum(line.startswith("take_key b") for line in python) > 50
    assert native == python


def test_it_agrees_keys_with_a_c_board(package):
    sides = fade(400, seed=3)
    save_captures({"a.csv": sides["alice"], "b.csv": sides["bob"]})
    with on_terminal(ReplBoard("board")) as terminal:
        mpremote = "mpremote", "connect", terminal.path
        run(*mpremote, "mip", "install", package / "package.json", check=True)
        # With these gone, only the C library can make a key.
        for name in "monitor", "centring", "whitening":
            Path(f"board/lib/fadekey/device/{name}.py").unlink()
        for ports in (terminal.path, "emu://nrf51"), ("emu://nrf51", terminal.path):
            done = pair(*ports, Job(alice="a.csv", bob="b.csv", keys=2, seed=1))
            assert (done.agreed, done.mismatched) == (2, 0)


def test_the_benchmark_gets_the_same_keys_either_way(source, monkeypatch):
    monkeypatch.setattr(micropython_keys, "_RUNS", 1)
    python, native = micropython_keys.time_keys(), micropython_keys.time_keys(source)
    assert python.keys == native.keys and len(set(native.keys)) == 10


def test_python_takes_over_what_the_module_cannot_do(package):
    load_table("long").save("long.fkt")
    code = """
class Logged(Alice):
    pass
options = dict(incremental=True, passive_only=True)
long = open("long.fkt", "rb").read()
parties = Bob(TABLE, **options), Bob(long, **options), Logged(TABLE, **options)
print(repr(native.obstacle()), *(each.native for each in parties))
try:
    Alice(TABLE, rung=256 + 30)
except DeviceError as error:
    print(error)
"""
    assert printed(package, code) == [
        "'' True False False",
        "the table has no rung that nets secret bits at this setting",
    ]
    twin = package / "fadekey/device/native.py"
    twin.write_text(re.sub(r"_INTERFACE = \d+", "_INTERFACE = 0", twin.read_text()))
    assert "another version" in printed(package, code)[0]


@pytest.mark.parametrize("architecture", MPY_ARCHITECTURES)
def test_a_module_for_a_board_builds_and_is_passed_over_here(architecture, source):
    need("arm-none-eabi-gcc")
    if run("arm-none-eabi-gcc", "-E", "-", input="#include <alloca.h>").returncode:
        pytest.skip("newlib's headers are not installed")
    options = "--format", "micropython", "--native", architecture, "--micropython-dir", source
    fadekey_json("generate", "default", *options, "-o", "package")
    module = Path("package/fadekey_native.mpy").read_bytes()
    assert module[2] >> 2 == MPY_ARCHITECTURES[architecture] and len(module) < 24 * 1024
    code = "print(native.obstacle(), Bob(TABLE, incremental=True, passive_only=True).native)"
    assert re.fullmatch("fadekey_native does not load: .*arch.* False", printed(Path("package").resolve(), code)[0])


def test_what_is_missing_is_named(source, monkeypatch):
    command = "generate", "default", "-o", "package", "--format"
    assert "--micropython-dir" in refused(*command, "micropython", "--native", "x64")
    assert "--format micropython" in refused(*command, "c", "--native", "x64", "--micropython-dir", source)
    assert "not MicroPython's source" in refused(*command, "micropython", "--native", "x64", "--micropython-dir", ROOT)
    command = *command, "micropython", "--micropython-dir", source, "--native"
    assert "choose from" in refused(*command, "z80")
    monkeypatch.setenv("PATH", "")
    assert "xtensa-esp32-elf-gcc" in refused(*command, "xtensawin")
    assert not Path("package").exists()


@pytest.mark.slow
def test_user_c_modules_builds_it_into_an_interpreter(source, package):
    """What the Unix port would take from other repositories is left out."""
    as_file = printed(package, ORDEAL)
    (package / "fadekey_native.mpy").unlink()
    settings = [f"BUILD={Path.cwd()}/out", f"USER_C_MODULES={package}/usermod", "COPT=-O0", "FROZEN_MANIFEST="]
    settings += [f"MICROPY_PY_{part}=0" for part in ("FFI", "SSL", "BTREE")]
    built = run("make", "-C", source / "ports/unix", *settings)
    assert built.returncode == 0, built.stdout[-2000:] + built.stderr
    assert printed(package, ORDEAL, "out/micropython") == as_file
