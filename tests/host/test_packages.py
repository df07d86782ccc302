"""The four packages, from an installed fadekey. Each example is built by its own build files, and run in a room."""

import json
import re
import shutil
import socket
import subprocess
import tarfile
from pathlib import Path

import kconfiglib
import numpy as np
import pytest
import yaml
from support import ROOT, clean_environment, fadekey_json, need, refused, run

from fadekey.host.api import fade, generate

STAND_INS = ROOT / "tests/core/c/esp32"
IDF_HEADERS = "esp_event esp_netif esp_now esp_random esp_timer esp_wifi nvs_flash"
FREERTOS_HEADERS = "freertos/FreeRTOS freertos/queue freertos/task"
WRAP = "-Wl,--wrap=fk_take_key"


@pytest.fixture
def installed(wheel_program):
    def make(system):
        command = wheel_program, "generate", "default", "--format", system, "-o", "fadekey", "--json"
        assert json.loads(run(*command, env=clean_environment(), check=True).stdout)["files"]
        return Path("fadekey").resolve()

    return make


@pytest.fixture
def headers():
    """The folders in which each real header's name leads to its stand-in."""
    names = dict.fromkeys(f"{IDF_HEADERS} {FREERTOS_HEADERS}".split(), "esp32")
    for name, stand_in in (names | dict.fromkeys(("zephyr/kernel", "zephyr/drivers/entropy"), "zephyr")).items():
        Path("headers", name).parent.mkdir(parents=True, exist_ok=True)
        Path("headers", f"{name}.h").write_text(f'#include "{stand_in}.h"\n')
    return [Path("headers").resolve(), STAND_INS]


def succeed(*command, **settings):
    done = run(*command, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def fill_in(package):
    (path,) = package.rglob("settings.h")
    text = path.read_text().replace('KEY ""', 'KEY "0123456789abcdef0123456789abcdef"')
    for side, name in enumerate(("ALICE", "BOB")):
        text = re.sub(rf"{name}_ADDRESS .*", f"{name}_ADDRESS {{2, 0, 0, 0, 0, {side}}}", text)
    path.write_text(text)


def in_room(program, seconds=300, doppler_hz=8, loss=10, keys=3):
    """What Alice and Bob print. The fading is sampled every 10 ms, and each side adds half a dB of its own noise."""
    rows, generator = 100 * seconds, np.random.default_rng(0)
    levels = np.zeros((rows, 14)) + generator.normal(0, 6, 14)
    for channel in (1, 6, 11) if doppler_hz else ():
        fading = fade(rows, subcarriers=1, taps=1, doppler=doppler_hz / 100, snr_db=60, loss=0, seed=channel)
        levels[:, channel] += 20 * np.log10(abs(fading["alice"].values[:, 0]))
    boards = []
    for side, end in enumerate(socket.socketpair(type=socket.SOCK_SEQPACKET)):
        readings = np.round(levels - 55 + generator.normal(0, 0.5, levels.shape)).clip(-120, 0).astype(np.int8)
        readings.repeat(10, axis=0).tofile(f"rssi{side}")
        settings = {"SIDE": side, "RSSI": f"rssi{side}", "LOSS": loss, "KEYS": keys, "ASAN_OPTIONS": "detect_leaks=0"}
        environment = {name: str(value) for name, value in settings.items()}
        with end:
            boards.append(subprocess.Popen([program], stdin=end, stdout=subprocess.PIPE, text=True, env=environment))
    printed = [board.communicate(timeout=120)[0] for board in boards]
    assert [board.returncode for board in boards] == [0, 0], printed
    return printed


def assert_agrees(program, **room):
    alice, bob = (re.findall(r"key (\w{32}) at", printed) for printed in in_room(program, **room))
    assert len(set(alice)) == 3 and set(alice) <= set(bob)  # Bob has one more whenever his last word is lost for good


def compile_directly(package, headers):
    sources = [*package.glob("src/*.c"), *package.glob("examples/*/src/*.c"), STAND_INS / "room.c"]
    includes = [f"-I{folder}" for folder in (*headers, package / "include")]
    succeed("cc", "-Wall", "-Wextra", "-Wconversion", "-Werror", *includes, *sources, WRAP, "-o", "app")
    return "./app"


def build_with_cmake(system, project, kconfig, settings, headers):
    """Kconfig turns `settings` into a .config, and the stand-in for the system's CMake files takes it from there."""
    need("cmake")
    options = kconfiglib.Kconfig(str(kconfig), warn_to_stderr=False)
    for name, value in settings.items():
        assert options.syms[name].set_value(value)
    options.write_config("dot.config")
    assert not options.warnings
    entry = f"enable_language(C)\ninclude({STAND_INS}/build_systems.cmake)\n"
    Path("sdk/tools/cmake").mkdir(parents=True)
    for name in "tools/cmake/project.cmake", "ZephyrConfig.cmake":
        Path("sdk", name).write_text(entry)
    sdk = str(Path("sdk").resolve())
    values = {"SYSTEM": system, "CONFIG": Path("dot.config").resolve(), "STAND_INS": ";".join(map(str, headers))}
    environment = clean_environment(IDF_PATH=sdk, ZEPHYR_BASE=sdk)
    succeed("cmake", "-S", project, "-B", "out", *(f"-D{name}={values[name]}" for name in values), env=environment)
    return succeed("cmake", "--build", "out", "--verbose")


def test_arduino_builder_finds_the_library_and_builds_its_sketch(installed, headers):
    """Its own cores are for 8-bit chips, so it is given one whose compiler is this computer's."""
    need("arduino-builder")
    package = installed("arduino")
    fill_in(package)
    core = Path("hardware/host/esp32").resolve()
    (core / "cores/host").mkdir(parents=True)
    shutil.copy(STAND_INS / "room.c", core / "cores/host")
    includes = " ".join(f"-I{folder}" for folder in (*headers, package / "src"))
    compiling = f'-c -Wall -Wextra {{includes}} {includes} "{{source_file}}" -o "{{object_file}}"'
    (core / "boards.txt").write_text("host.name=Host\nhost.build.core=host\nhost.build.board=HOST\n")
    (core / "platform.txt").write_text(
        f"name=Host\nrecipe.c.o.pattern=cc {compiling}\nrecipe.cpp.o.pattern=c++ {compiling}\n"
        f'recipe.preproc.macros=c++ -w -x c++ -E -CC {{includes}} -I{headers[0]} -I{headers[1]} "{{source_file}}" '
        '-o "{preprocessed_file_path}"\nrecipe.ar.pattern=ar rcs "{archive_file_path}" "{object_file}"\n'
        f'recipe.c.combine.pattern=c++ {WRAP} {{object_files}} "{{build.path}}/{{archive_file}}" -o {Path.cwd()}/app\n'
    )
    Path("out").mkdir()
    folders = (
        f"-hardware=/usr/share/arduino-builder -hardware={core.parents[1]} -tools=/usr/bin -libraries={Path.cwd()}"
    )
    sketch = package / "examples/EspNowKey/EspNowKey.ino"
    options = [*folders.split(), "-fqbn=host:esp32:host", f"-build-path={Path.cwd()}/out", "-verbose"]
    said = succeed("arduino-builder", *options, sketch)
    assert "Using library fadekey at version" in said and "warning" not in said.lower()
    assert "fk_feed\tKEYWORD2" in (package / "keywords.txt").read_text()
    assert_agrees("./app")


def test_platformio_takes_the_manifest_and_packs_the_library(installed, headers, monkeypatch):
    monkeypatch.setenv("PLATFORMIO_CORE_DIR", str(Path("pio").resolve()))
    from platformio.package.manifest.parser import ManifestParserFactory
    from platformio.package.manifest.schema import ManifestSchema
    from platformio.package.pack import PackagePacker
    from platformio.project.config import ProjectConfig

    package = installed("platformio")
    manifest = ManifestSchema().load_manifest(ManifestParserFactory.new_from_dir(str(package)).as_dict())
    assert [example["name"] for example in manifest["examples"]] == ["espnow_key"]
    project = ProjectConfig(str(package / "examples/espnow_key/platformio.ini"))
    assert project.validate() and not project.warnings
    with tarfile.open(PackagePacker(str(package)).pack()) as archive:
        archive.extractall("unpacked", filter="data")
    fill_in(Path("unpacked"))
    assert_agrees(compile_directly(Path("unpacked"), headers))


def test_the_component_manager_packs_the_esp_idf_component(installed, headers):
    package = installed("esp-idf")
    offline = clean_environment(IDF_COMPONENT_CHECK_NEW_VERSION="0", IDF_TOOLS_PATH=str(Path("idf").resolve()))
    packing = "component", "pack", "--name", "fadekey", "--project-dir", package, "--dest-dir", Path("dist").resolve()
    succeed("compote", *packing, env=offline)
    with tarfile.open(*Path("dist").glob("*.tgz")) as archive:
        archive.extractall("another_name", filter="data")
    package = Path("another_name").resolve()
    fill_in(package)
    settings = {"FADEKEY_MAX_LIST": "16"}
    log = build_with_cmake("esp-idf", package / "examples/espnow_key", package / "Kconfig", settings, headers)
    assert all("-DFK_MAX_LIST=16" in line for line in log.splitlines() if " -c " in line)
    assert_agrees("out/app")


def test_the_zephyr_module_builds_its_sample(installed, headers):
    package = installed("zephyr")
    fill_in(package)
    module, sample = yaml.safe_load((package / "zephyr/module.yml").read_text()), package / "samples/espnow_key"
    assert (package / module["build"]["cmake"] / "CMakeLists.txt").exists()
    assert yaml.safe_load((package / module["samples"][0] / "espnow_key/sample.yaml").read_text())["tests"]
    settings = dict(re.findall(r"CONFIG_(FADEKEY\w*)=(.*)", (sample / "prj.conf").read_text()))
    log = build_with_cmake("zephyr", sample, package / module["build"]["kconfig"], settings, headers)
    assert all("-DFK_DECODER=1" in line for line in log.splitlines() if " -c " in line)
    assert_agrees("out/app")


def test_the_example_in_a_still_room_on_a_bad_link_and_with_no_settings(headers):
    generate("default", "platformio", "package")
    assert "{2, 0, 0, 0, 0, 1}" in in_room(compile_directly(Path("package"), headers), seconds=1)[1]
    fill_in(Path("package"))
    program = compile_directly(Path("package"), headers)
    for printed in in_room(program, doppler_hz=0, seconds=1000):
        assert "no key: error" in printed and not re.search(r"key \w{32}", printed)
    assert_agrees(program, loss=40, seconds=1000)


def test_generating_again_keeps_the_users_settings_and_other_projects():
    generate("default", "esp-idf", "component")
    fill_in(Path("component"))
    fadekey_json("generate", "small", "--format", "esp-idf", "--alice-only", "-o", "component")
    assert "0123456789abcdef" in Path("component/examples/espnow_key/main/settings.h").read_text()
    assert kconfiglib.Kconfig("component/Kconfig").syms["FADEKEY_DECODER"].str_value == "n"
    Path("mine").mkdir()
    Path("mine/library.json").write_text("{}")
    assert "did not write" in refused("generate", "small", "--format", "platformio", "-o", "mine")
    assert [path.name for path in Path("mine").iterdir()] == ["library.json"]


def test_a_16_bit_int_is_a_compile_error():
    need("clang")
    generate("small", "arduino", "library")
    done = run("clang", "--target=msp430", "-ffreestanding", "-fsyntax-only", "library/src/fk_table.c")
    assert done.returncode and "int of 32 bits" in done.stderr
