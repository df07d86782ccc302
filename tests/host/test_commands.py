"""The command line, and the files that it reads and writes."""

import contextlib
import errno
import os
import pty
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from support import PSK, fadekey, fadekey_json, need, refused, run

from fadekey.host import cli
from fadekey.host.api import load_psk, load_table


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
        "fade a ./a",
        "generate small --format micropython --alice-only -o out",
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


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("CMakeLists.txt", "generate small --format c -o ."),
        ("package.json", "generate small --format micropython -o ."),
        ("a.csv", "fade a.csv b.csv"),
        ("a.csv", "trace a.csv --save-profile ./a.csv"),
    ],
)
def test_a_users_own_file_is_not_written_over(name, command):
    Path(name).write_text("seq,re0,im0\n1,2,3\n")
    assert name in refused(*command.split())
    assert [path.read_text() for path in Path().iterdir()] == ["seq,re0,im0\n1,2,3\n"]


@pytest.mark.parametrize("command", ["generate small --format c -o out", "fade a.csv b.csv --rows 9 --subcarriers 256"])
def test_a_command_replaces_its_own_output(command):
    assert fadekey_json(*command.split()) == fadekey_json(*command.split())


def test_a_replaced_file_keeps_its_permissions():
    Path("table").touch(0o640)
    load_table("small").save("table")
    assert Path("table").stat().st_mode & 0o777 == 0o640


def test_help_has_examples_and_loads_nothing_heavy():
    assert all("Examples:" in fadekey(name, "--help")[1] for name in cli.program.commands)
    code = "import sys; from fadekey.host import cli; cli.run(['--help'])\n"
    code += "print({'numpy', 'cffi', 'serial'} & set(sys.modules))"
    assert run(sys.executable, "-c", code).stdout.endswith("set()\n")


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
    screen, terminal = pty.openpty()  # on a terminal, progress shows within a second or two
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(
        command, stderr=terminal, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(terminal)
        shown = b""
        while b"constructing" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # which is how a terminal ends
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert process.returncode == 130 and b"interrupted" in shown and b"Traceback" not in shown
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
