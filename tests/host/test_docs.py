"""The manual's commands and code run as written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, fadekey_json, need

from fadekey.host import api
from fadekey.host.boards import micropython

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def case(page):
    """The long pages that have most in common with the tutorial are left to `make test-all`."""
    is_long = page.name in ("air.md", "boards.md", "captures.md", "profiles.md")
    return pytest.param(page, id=page.name, marks=[pytest.mark.thorough] if is_long else [])


@pytest.mark.parametrize("page", [case(page) for page in PAGES if blocks(page, "sh")])
def test_commands(page):
    """Set-up is left to CI itself, and to the packaging test."""
    need("cmake")
    for code in blocks(page, "c"):
        if named := re.match(r"// (\w+\.c)\n", code):  # a file that the reader is told to save
            Path(named[1]).write_text(code)
    lines = [
        line
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if not line.startswith(("make ", "pip ", ". "))
    ]
    done = subprocess.run(["bash", "-ec", "\n".join(lines)], capture_output=True, text=True)
    assert lines and done.returncode == 0, done.stderr
    if page.name == "tutorial.md":
        check_the_tutorial(page, done.stdout)


def check_the_tutorial(page, output):
    """It shows only lines that its commands print."""
    shown = [line for block in blocks(page, "text") for line in block.splitlines()]
    assert shown and [line for line in shown if line not in output.splitlines()] == []


@pytest.mark.parametrize("code", blocks(ROOT / "docs/python-api.md", "python"), ids=["tables", "captures", "air"])
def test_the_python_api_examples(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_python_api_page_names_every_export():
    assert all(f"`{name}`" in (ROOT / "docs/python-api.md").read_text() for name in api.__all__)


def test_the_micropython_example(tmp_path):
    (code,) = blocks(ROOT / "docs/micropython.md", "python")
    micropython.install_device_package(tmp_path)
    subprocess.run(
        [micropython.micropython_command(), "-c", code], check=True, env=micropython.micropython_environment(tmp_path)
    )


def test_the_c_example_agrees_a_key_between_two_processes():
    fadekey_json("fade", "a.csv", "b.csv", "--rows", 200, "--subcarriers", 1, "--doppler", 0.5)
    fadekey_json("trace", "a.csv", "b.csv", "--save-profile", "profile.fkp")
    fadekey_json("generate", "default", "--format", "c", "--profile", "profile.fkp", "-o", "library")
    Path("side.c").write_text(*blocks(ROOT / "docs/c-library.md", "c"))
    sources = ["side.c", ROOT / "tests/core/c/two_sides.c", *Path("library").glob("fk_*.c")]
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", "-Ilibrary", *sources, "-o", "sides"], check=True)
    keys = subprocess.run(["./sides"], capture_output=True, text=True, check=True, timeout=60).stdout.split()
    assert len(keys) == 2 and keys[0] == keys[1] and len(keys[0]) == 32


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
