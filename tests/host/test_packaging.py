"""Installing, and building on first use."""

import json
import os
import subprocess
import sys

import pytest
from support import clean_environment, run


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


@pytest.mark.thorough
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


def test_the_wheel_installs_into_a_clean_environment(tmp_path, wheel_program):
    settings = {"env": clean_environment(FADEKEY_CACHE=str(tmp_path / "cache"), PATH=os.defpath)}
    assert json.loads(run(wheel_program, "emulate", "--json", **settings).stdout)["agreed"] == 1
    for command, extra in (
        ("emulate --board nrf51", "firmware"),
        ("simulate small --scheduler tcp://127.0.0.1:1", "cluster"),
    ):
        assert f'pip install "fadekey[{extra}]"' in run(wheel_program, *command.split(), **settings).stderr
    run(wheel_program.with_name("pip"), "install", "--no-compile", "fadekey[firmware]", check=True)
    assert json.loads(run(wheel_program, "emulate", "--board", "nrf51", "--json", **settings).stdout)["agreed"] == 1


def test_modules_keep_the_names_that_version_1_gave_them():
    program = """
from fadekey.codegen.formats.errors import InputError
from fadekey.codegen.build import c_sources
import fadekey.codegen.formats.table_format
from fadekey.host import api
assert InputError is api.InputError and fadekey.codegen.formats.table_format.load_table is api.load_table
print(c_sources.__name__)
"""
    assert run(sys.executable, "-c", program, check=True).stdout == "fadekey.codegen.build.c_sources\n"
