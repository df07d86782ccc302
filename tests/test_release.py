"""Installing, building, and what every later version must still accept."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import PSK, ROOT, clean_environment, connect, fadekey, fadekey_json, need, refused, sides

from fadekey.host import cli
from fadekey.host.api import load_profile, load_psk, load_table, read_results
from fadekey.host.boards.kinds import make_board
from fadekey.host.link.client import Settings
from fadekey.host.link.relay import run_exchange

VERSION_1 = ROOT / "tests/version1"


def run(*command, **settings):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **settings)


def test_the_main_job_says_what_it_took_and_what_it_assumed():
    status, output, _ = fadekey("emulate", "--seed", 0)
    assert status == 0
    assert all(
        words in output
        for words in ("1 128-bit key", "samples", "public bits", "secret bits", "ideal source", "test keys")
    )
    result = fadekey_json("emulate", "--board", "nrf51", "--key-bits", 256, "--seed", 0)
    assert result["secret_bits"] >= 256 and result["samples"] == 128 and "keys" not in result
    assert (
        result["instructions"]["alice"] < result["instructions"]["bob"] and result["ram_bytes"] < result["flash_bytes"]
    )


@pytest.mark.parametrize(
    "command",
    [
        "emulate --key-bits 64",
        "emulate --snr-db nan",
        "emulate --loss 2",
        "emulate --alice x",
        "emulate --psk-file x",
        "emulate --keys 0",
        "simulate default --frames 0",
        "simulate nothing",
        "inspect .",
        "nonsense",
        "emulate --eve-correlation 1",
        "fade a b --doppler 3",
        "generate default --format c -o /dev/null/x",
        "firmware --board nrf51 -o image.txt",
        "board native --repl",
        "sweep --length 1.5",
    ],
)
def test_bad_usage_is_one_line(command):
    assert refused(*command.split()).startswith("fadekey: ")
    assert "error" in fadekey_json(*command.split(), status=2)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "psk"),
    [
        (PSK.hex(), PSK),
        (f"0x{PSK.hex().upper()} \r\n", PSK),
        (f"{PSK[:8].hex(':')}\n{PSK[8:].hex(':')}\n", PSK),
        ("k9+Zq0/wUe7tLx2mPa4sVw==\r\n", b"k9+Zq0/wUe7tLx2mPa4sVw=="),
    ],
)
def test_a_psk_is_the_same_however_it_was_saved(text, psk, encoding):
    Path("key").write_bytes(text.encode(encoding))
    assert load_psk("key") == psk


def test_raw_psk_files_are_taken_whole_and_doubtful_ones_refused():
    Path("key").write_bytes(PSK + b"\r\n")
    assert load_psk("key") == PSK + b"\r\n"
    for data, cause in (b"secret\n", "16 to 64"), (bytes(32), "random"), (b"ab" * 16 + b"c", "missing or extra"):
        Path("key").write_bytes(data)
        assert cause in refused("emulate", "--psk-file", "key")


def test_a_production_image_leaves_its_key_in_no_cache_and_is_private(tmp_path, monkeypatch):
    psk = os.urandom(32)
    Path("key").write_bytes(psk)
    for variable in "FADEKEY_CACHE", "ZIG_GLOBAL_CACHE_DIR":
        monkeypatch.setenv(variable, str(tmp_path / "cache"))
    fadekey_json(
        "firmware", "--board", "nrf51", "--toolchain", "zig", "--production", "--psk-file", "key", "-o", "a.bin"
    )
    assert psk in Path("a.bin").read_bytes() and Path("a.bin").stat().st_mode & 0o077 == 0
    cached = [path for path in Path("cache").rglob("*") if path.is_file()]
    assert cached and not any(psk in path.read_bytes() for path in cached)


def test_a_replaced_file_keeps_its_permissions():
    Path("table").touch(0o640)
    load_table("small").save("table")
    assert Path("table").stat().st_mode & 0o777 == 0o640


def test_help_has_examples_and_loads_nothing_heavy():
    assert all("Examples:" in fadekey(name, "--help")[1] for name in cli.program.commands)
    code = "import sys; from fadekey.host import cli; cli.run(['--help'])\n"
    code += "print({'numpy', 'cffi', 'serial'} & set(sys.modules))"
    assert run(sys.executable, "-c", code).stdout.endswith("set()\n")


def test_host_commands_need_no_unix_only_module():
    unix = "{'termios', 'tty', 'pty', 'fcntl', 'resource', 'pwd', 'grp'}"
    importers = f"""
import builtins
original = builtins.__import__
def watch(name, globals=None, *rest, **more):
    if name in {unix} and (globals or {{}}).get("__name__", "").startswith("fadekey"):
        print(globals["__name__"], name)
    return original(name, globals, *rest, **more)
builtins.__import__ = watch
from fadekey.host import api
api.pair("emu://python", "emu://native"), api.flash("emu://native", "small"), api.linktest("emu://native")
"""
    found = run(sys.executable, "-c", importers, check=True).stdout
    assert found == "fadekey.host.link.ports termios\n"  # behind a platform test


def test_without_a_compiler_the_python_board_works(tmp_path):
    environment = clean_environment(CC="missing-cc", FADEKEY_CACHE=str(tmp_path / "cache"))
    failed = run("fadekey", "emulate", env=environment)
    assert failed.returncode == 2 and "install gcc" in failed.stderr and "--board python" in failed.stderr
    assert run("fadekey", "emulate", "--board", "python", env=environment).returncode == 0


def test_processes_that_start_together_share_one_cache_and_mend_it(tmp_path):
    environment = clean_environment(FADEKEY_CACHE=str(tmp_path / "cache"))
    racers = [
        subprocess.Popen(["fadekey", "linktest", "emu://native"], env=environment, stdout=subprocess.DEVNULL)
        for _ in range(3)
    ]
    assert [racer.wait() for racer in racers] == [0, 0, 0]
    (library,) = (tmp_path / "cache").iterdir()
    library.write_bytes(b"damaged")
    assert run("fadekey", "linktest", "emu://native", env=environment).returncode == 0


def test_a_full_disk_leaves_old_files_and_no_new_ones(monkeypatch, tmp_path):
    fadekey_json("generate", "small", "--format", "c", "-o", "out")
    before, calls = {path: path.read_bytes() for path in Path("out").iterdir()}, []

    def full(descriptor):
        calls.append(descriptor)
        if len(calls) > 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert "No space" in refused("generate", "long", "--format", "c", "-o", "out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_ctrl_c_leaves_no_file(tmp_path):
    command = ["fadekey", "construct", "--length", "64", "--snr-db", "0:30", "--kdr", "3e-3", "-o", "table.fkt"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        assert b"constructing" in process.stderr.read(20)
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
    assert process.returncode == 130 and b"Traceback" not in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("table", "flags"), [("default", []), ("long", ["--no-conditioning"]), ("small", ["--alice-only"])]
)
def test_generated_c_builds_alone_and_runs(table, flags):
    need("cmake")
    fadekey_json("generate", table, "--format", "c", *flags, "-o", "library")
    run("cmake", "-S", "library", "-B", "build", "-DCMAKE_C_FLAGS=-Wall -Wextra -Werror", check=True)
    run("cmake", "--build", "build", check=True)
    assert ("Alice alone" if "--alice-only" in flags else "agreed a 128-bit key") in run(
        "build/example", check=True
    ).stdout


@pytest.mark.parametrize("language", ["c", "micropython"])
def test_a_tables_name_never_reaches_generated_code(language):
    name = '*"""\n#error x\nimport evil; é'
    load_table("small").save(name)
    fadekey_json("generate", name, "--format", language, "-o", "named")
    fadekey_json("generate", "small", "--format", language, "-o", "plain")
    assert run("diff", "-r", "named", "plain").returncode == 0


@pytest.mark.parametrize("kind", ["native", "python", "nrf51"])
def test_version_1_files_and_messages_are_still_accepted(kind):
    recorded = json.loads((VERSION_1 / "exchange.json").read_text())
    table, profile = load_table(VERSION_1 / "table.fkt"), load_profile(VERSION_1 / "profile.fkp")
    clients = [connect(make_board(kind, seed=side)) for side in range(2)]
    for is_bob, client in enumerate(clients):
        client.write_file(table.data), client.write_file(profile.data)
        client.set_up(is_bob, Settings(True, use_profile=True, psk=PSK))
    exchange = run_exchange(*sides(clients, np.array(recorded["readings"], np.int16)))
    assert [step.message.hex() for step in exchange.steps] == recorded["messages"]
    assert exchange.alice.key.hex() == exchange.bob.key.hex() == recorded["key"]


@pytest.mark.parametrize("kind", ["native", "nrf51", "python"])
def test_version_1_boards_keep_their_files(kind):
    shutil.unpack_archive(VERSION_1 / "boards.zip", "state")
    with connect(make_board(kind, "state")) as client:
        assert [client.read_file(0), client.read_file(1)] == [
            (VERSION_1 / name).read_bytes() for name in ("table.fkt", "profile.fkp")
        ]
    assert [row.key_bits > 0 for row in read_results(VERSION_1 / "sweep.csv")] == [True, True]


def test_the_wheel_installs_into_a_clean_environment(tmp_path):
    """It is built from the sdist, so that is checked too."""
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    run(sys.executable, "-m", "build", "--outdir", "dist", "source", check=True)
    shutil.rmtree("source")
    (wheel,) = Path("dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "clean", check=True)
    settings = {"env": clean_environment(FADEKEY_CACHE=str(tmp_path / "cache"), PATH=os.defpath)}
    run("clean/bin/pip", "install", "--no-compile", wheel, check=True)
    assert json.loads(run("clean/bin/fadekey", "emulate", "--json", **settings).stdout)["agreed"] == 1
    for command, extra in (
        ("emulate --board nrf51", "firmware"),
        ("simulate small --scheduler tcp://127.0.0.1:1", "cluster"),
    ):
        assert f'pip install "fadekey[{extra}]"' in run("clean/bin/fadekey", *command.split(), **settings).stderr
    run("clean/bin/pip", "install", "--no-compile", "fadekey[firmware]", check=True)
    assert (
        json.loads(run("clean/bin/fadekey", "emulate", "--board", "nrf51", "--json", **settings).stdout)["agreed"] == 1
    )
