"""`make prove`: no undefined behaviour in the parsers, no branch on Alice's secrets, and no reliance on byte order."""

import re
import subprocess
import xml.etree.ElementTree as ElementTree

import numpy as np
import proofs
import pytest
from support import PSK, ROOT, connect, exchanges, need, random_table, run

from fadekey.codegen.build import compiler
from fadekey.codegen.build.bundles import c_library
from fadekey.codegen.build.c_sources import Config, packaged_sources, server_sources
from fadekey.codegen.formats.files import write_folder
from fadekey.codegen.formats.profile_format import rssi_profile
from fadekey.device.self_test import known_answer
from fadekey.host.api import fade, load_table
from fadekey.host.boards.base import InProcessBoard, RandomBytes
from fadekey.host.boards.kinds import make_board
from fadekey.host.link.client import Settings

pytestmark = pytest.mark.proof


def changed(sources, name, old, new):
    assert sources[name].count(old.encode()) == 1
    return sources | {name: sources[name].replace(old.encode(), new.encode())}


@pytest.mark.slow
@pytest.mark.parametrize("name", proofs.PROOFS)
def test_no_input_has_undefined_behaviour(name):
    need("frama-c")
    alarms, accepts_some_input = proofs.analyse(name, proofs.sources())
    assert alarms == [] and accepts_some_input


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "check", "without"),
    [
        ("frames", "fk_frame.c", " || size > FK_MAX_ENCODED", ""),
        ("frames", "fk_frame.h", "if (frame->size <= FK_MAX_ENCODED) ", ""),
        ("packets", "fk_packet.c", " && body >= FK_PROBE_HEAD_SIZE", ""),
        ("byte loops", "fk_bytes.c", "size < header_size + FK_CRC_SIZE || ", ""),
        ("tables", "fk_table.c", "table->levels > MAX_LEVELS ||", ""),
        ("tables of 8", "fk_table.c", "size != rungs_at", "size > rungs_at"),
        ("profiles", "fk_frontend.c", "components > FK_MAX_COMPONENTS || ", ""),
        ("message 0", "fk_exchange.c", "if (size < head) return FK_E_MESSAGE;", ""),
    ],
)
def test_a_proof_fails_without_a_bounds_check(name, file, check, without):
    need("frama-c")
    assert proofs.analyse(name, changed(proofs.sources(), file, check, without), until_alarm=True)[0]


def dependences_on_secrets(sources, optimization, *arguments):
    """The functions in which Valgrind sees a secret decide a branch, and those in which one decides an address."""
    need("valgrind")
    units = [path for path in write_folder("library", sources) if path.suffix == ".c"]
    verdicts = "-Wl,--wrap=fk_plausible,--wrap=fk_equal"
    run("cc", optimization, "-g", "-Ilibrary", *units, ROOT / "tests/core/c/constant_time.c", verdicts, check=True)
    run("valgrind", "--xml=yes", "--xml-file=report.xml", "./a.out", *arguments, check=True)
    found = {"UninitCondition": set(), "UninitValue": set()}
    for error in ElementTree.parse("report.xml").iter("error"):
        callers = [frame.findtext("fn") for frame in error.iter("frame")]
        found[error.findtext("kind")].add(next(name for name in callers if name != "fk_load16"))
    return found["UninitCondition"], found["UninitValue"]


@pytest.mark.parametrize("optimization", ["-Os", "-O2"])
def test_no_branch_depends_on_alices_samples_or_on_a_key(optimization):
    branches, addresses = dependences_on_secrets(c_library(load_table("default")), optimization)
    assert branches == set() and addresses == {"fk_crc32", "fk_quantize"}  # the two that the threat model names


def test_valgrind_sees_a_comparison_that_stops_early_and_bobs_decoder():
    hasty = changed(
        c_library(load_table("default")), "fk_bytes.c", "i < size; i++) diff", "i < size && !difference; i++) diff"
    )
    branches = dependences_on_secrets(hasty, "-O1", "bob")[0]
    assert "fk_equal" in branches and len(branches) > 3


class BigEndianBoard(InProcessBoard):
    def __init__(self, seed):
        need("qemu-ppc")
        sources = server_sources(Config(), load_table("default").data)
        sources["fk_host.h"] = packaged_sources("ports", "fk_host.c")["fk_host.c"]
        sources["main.c"] = (ROOT / "tests/core/c/big_endian.c").read_bytes()
        command = [*compiler.zig_compiler(), "-target", "powerpc-freestanding-eabi", "-Os", "-ffreestanding", "-static"]
        program, pipe = compiler.build(command, sources, ".elf"), subprocess.PIPE
        self.process, self.random = subprocess.Popen(["qemu-ppc", program], stdin=pipe, stdout=pipe), RandomBytes(seed)

    def write(self, data):
        for part in re.findall(b"[^\0]*\0|[^\0]+", data):
            self.process.stdin.write(self.random.peek(16) + bytes([len(part)]) + part)
            self.process.stdin.flush()
            used, size = self.process.stdout.read(2)
            self.random.take(used)
            self._output += self.process.stdout.read(size)

    def reset(self):
        raise NotImplementedError

    def close(self):
        self.process.communicate()


def test_the_known_answers_on_a_big_endian_cpu():
    generator = np.random.default_rng(0)
    with connect(BigEndianBoard(0)) as board:
        for table in load_table("default"), *(random_table(generator, stages)[0] for stages in range(3, 9)):
            board.write_file(table.data)
            for rung in {0, table.rung_count // 2, table.rung_count - 1}:
                assert board.self_test(rung, 7)[:2] == known_answer(table, rung, 7)


@pytest.mark.parametrize("version", [1, 2])
def test_a_big_endian_cpu_sends_the_same_messages_and_gets_the_same_keys(version):
    profile = (ROOT / "tests/version1/profile.fkp").read_bytes() if version == 1 else rssi_profile()
    sides = fade(4000, subcarriers=1, taps=1, doppler=0.4, snr_db=30, loss=0)
    rssi = np.stack([20 * np.log10(abs(sides[name].values)) - 60 for name in ("alice", "bob")], axis=1)
    runs = []
    for make in BigEndianBoard, lambda seed: make_board("native", seed=seed):
        with connect(make(0)) as alice, connect(make(1)) as bob:
            alice.write_file(profile), bob.write_file(profile)
            settings = Settings(True, use_profile=True, psk=PSK, chained=version == 2)
            done = exchanges([alice, bob], settings, rssi.round().astype(np.int16), 2)
        runs.append([([step.message for step in each.steps], each.alice.key, each.bob.key) for each in done])
    assert runs[0] == runs[1] and all(len(alice) == 16 and alice == bob for _, alice, bob in runs[0])
