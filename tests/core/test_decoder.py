"""The three decoders (board C, vector C, Python) give the same paths and metrics."""

import ast
import itertools
import subprocess
import sys
import types
from array import array
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, need, random_table

from fadekey.codegen.build import compiler
from fadekey.codegen.build.c_sources import Config, core_sources
from fadekey.codegen.formats.files import write_folder
from fadekey.codegen.formats.table_format import Scheme, Table, load_table
from fadekey.device import decoder, encoder
from fadekey.host.coding import engine
from fadekey.host.coding.sampling import gaussian_frames


def python_paths(table, rung, channel, frame, instance=None, rough=False):
    instance, labels = instance or decoder.Decoder(table), bytearray(table.length)
    encoder.label_block(labels, table, array("h", frame[0]))
    encoder.encode(instance.bits, table, labels)
    instance.load(array("h", frame[1]))
    instance.decode(rung, channel, rough)
    return [(metric, bytes(labels)) for metric in iter(lambda: instance.take_candidate(labels), -1)]


def frames_for(generator, table, snr_db):
    yield from gaussian_frames((int(generator.integers(2**30)),), 2, table.length, snr_db)
    yield generator.integers(-32768, 32768, (2, table.length)).astype(np.int16)
    yield generator.choice([-32768, -1, 0, 32767], (2, table.length)).astype(np.int16)


@pytest.mark.parametrize("seed", range(40))
def test_all_decoders_agree(seed):
    generator = np.random.default_rng(seed)
    table, snr_db = random_table(generator, 3 + seed % 5)
    for frame in frames_for(generator, table, snr_db):
        rung = int(generator.integers(table.rung_count))
        board = engine.list_candidates(table, rung, snr_db + 10, frame, vector=False)
        assert board == engine.list_candidates(table, rung, snr_db + 10, frame, vector=True)
        assert board == python_paths(table, rung, snr_db + 10, frame)


@pytest.mark.parametrize(
    ("cc", "flag"),
    [("cc", ""), ("clang", ""), ("clang", "-march=native")],
)
@pytest.mark.thorough
def test_vector_decoder_is_the_same_for_other_compilers_and_cpus(cc, flag, monkeypatch):
    need(cc)
    monkeypatch.setenv("CC", cc)
    monkeypatch.setattr(compiler, "_tuning", lambda command: ([flag], "other") if flag else ([], ""))
    monkeypatch.setattr(compiler, "cache_folder", Path.cwd)
    monkeypatch.setattr(engine, "_library_with", engine.functools.cache(engine._Library))
    generator = np.random.default_rng(0)
    for stages, paths in itertools.product((4, 7, 10), (8, 64)):
        table, snr_db = random_table(generator, stages, paths=paths)
        for frame in frames_for(generator, table, snr_db):
            found = [engine.list_candidates(table, 0, snr_db + 10, frame, vector) for vector in (False, True)]
            assert found[0] == found[1]


def plain_successive_cancellation(llrs, frozen):
    if len(llrs) == 1:
        return np.array([0 if frozen[0] else int(llrs[0] < 0)])
    if not frozen.any():
        return (llrs < 0).astype(int)
    (a, b), (left_frozen, right_frozen) = np.split(llrs, 2), np.split(frozen, 2)
    left = plain_successive_cancellation(np.sign(a) * np.sign(b) * np.minimum(abs(a), abs(b)), left_frozen)
    right = plain_successive_cancellation(np.clip(b + (1 - 2 * left) * a, -127, 127), right_frozen)
    return np.concatenate([left ^ right, right])


def test_llrs_at_their_limit_saturate_at_the_greatest_length():
    generator = np.random.default_rng(1)
    is_key = generator.random(1024) < 0.5
    llrs = np.array([[127] * 1024, [-127] * 1024, *generator.choice([-127, 127], (4, 1024))])
    words = engine.decode_words(llrs.astype(np.int8), np.zeros(llrs.shape, np.uint8), is_key, 1, 1)
    assert words.tolist() == [plain_successive_cancellation(row, ~is_key).tolist() for row in llrs]
    table = Table.from_key_sets(Scheme(1024, 1, 4), [np.flatnonzero(is_key).tolist()], 36)
    frame = generator.choice([-20000, 20000], (2, 1024)).astype(np.int16)
    unbounded = python_paths(table, 0, 46, frame)
    assert (
        unbounded
        == engine.list_candidates(table, 0, 46, frame, False)
        == engine.list_candidates(table, 0, 46, frame, True)
    )


def test_a_decoder_keeps_nothing_from_one_block_to_the_next():
    table = load_table("default")
    a, b = gaussian_frames((0,), 2, 64, 20)
    reused = decoder.Decoder(table)
    for frame, rung, rough in (a, 5, False), (b, 40, True), (a, 5, False), (b, 30, False):
        assert python_paths(table, rung, 30, frame, reused, rough) == python_paths(table, rung, 30, frame, None, rough)


@pytest.mark.thorough
def test_no_value_in_the_python_decoder_leaves_a_small_integer(monkeypatch):
    """Every arithmetic result in kernels.py is checked, as a 32-bit board would need."""
    largest = [0]

    def checked(value):
        largest[0] = max(largest[0], abs(value))
        return value

    class Check(ast.NodeTransformer):
        def visit_BinOp(self, node):
            return ast.Call(ast.Name("checked", ast.Load()), [self.generic_visit(node)], [])

        def visit_AugAssign(self, node):
            value = self.visit(ast.BinOp(node.target, node.op, node.value))
            return ast.parse(f"{ast.unparse(node.target)} = {ast.unparse(value)}").body[0]

    kernels = types.ModuleType("fadekey.device.kernels")
    kernels.__package__, kernels.checked = "fadekey.device", checked
    exec(ast.unparse(Check().visit(ast.parse((ROOT / "device/kernels.py").read_text()))), vars(kernels))
    monkeypatch.setattr(decoder, "k", kernels)
    generator = np.random.default_rng(2)
    for length, levels, channel in (1024, 1, 46), (1024, 8, 46), (64, 8, 46), (64, 8, 0), (64, 2, 46), (64, 4, 25):
        keys = [np.flatnonzero(generator.random(length) < 0.5).tolist() for _ in range(levels)]
        table = Table.from_key_sets(Scheme(length, levels, 2, (1,) * 30), keys, 20)
        for frame, rough in itertools.product(list(frames_for(generator, table, 20))[2:], (False, True)):
            python_paths(table, 0, channel, frame, rough=rough)
    assert 2**28 < largest[0] < 2**30


@pytest.mark.parametrize("lanes", [16, 64])
def test_the_vector_decoder_compiles_for_aarch64(lanes):
    write_folder("core", core_sources(Config()))
    command = [
        sys.executable,
        "-m",
        "ziglang",
        "cc",
        "-target",
        "aarch64-linux-gnu",
        "-O2",
        "-Icore",
        f"-DLANES={lanes}",
    ]
    subprocess.run([*command, "-S", ROOT / "host/coding/c/lanes.c", "-o", "lanes.s"], check=True, capture_output=True)
    assert "smin\tv" in Path("lanes.s").read_text()  # NEON, not scalar code
