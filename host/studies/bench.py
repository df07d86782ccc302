"""Speed and size. Instruction counts and sizes are exact; times depend on the machine."""

import functools
import io
import math
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...codegen.build.c_sources import Config, core_sources
from ...codegen.build.compiler import build
from ...codegen.build.firmware import CHIPS, build_firmware, cross_compiler
from ...codegen.formats.errors import FadekeyError, InputError, missing_extra
from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import Scheme, Table, load_table, polynomial_mask
from ...device.decoder import bytecode_source
from ..boards import micropython
from ..boards.cortex_m import CortexMBoard
from ..coding import construction, engine, orders, search, simulation
from ..coding.sampling import gaussian_frames
from ..coding.workers import workers
from ..exchange.agreement import agree
from ..exchange.job import Job
from ..link import protocol_emu
from ..link.client import Client
from ..link.ports import BAUD
from . import BENCH_PARTS
from .capture_growth import capture_costs
from .measured import measured_costs
from .micropython_keys import time_keys

_PUBLIC = "table_open rung_for_snr init start next feed send receive take_key get_report add_secret forget_chain"
_CONDITIONING = "frontend_open frontend_probe frontend_push"
_WORKSPACE = b'#include "fadekey.h"\nfk_party fk_workspace;\n'
_TIME_DECODES = """
import time
from fadekey.device import decoder, encoder, self_test, store, table
t = table.Table(store.Store().table())
rung, d, labels, spent = t.rung_for_snr(80), decoder.Decoder(t), bytearray(t.length), 0
for seed in range(100):
    alice, bob = self_test.known_block(t, rung, seed)
    encoder.label_block(labels, t, alice)
    encoder.encode(d.bits, t, labels)
    d.load(bob)
    started = time.ticks_us()
    d.decode(rung, t.channel(rung, False))
    spent += time.ticks_diff(time.ticks_us(), started)
print(spent / 100)
"""


@dataclass(frozen=True)
class Figure:
    part: str
    name: str
    value: float
    unit: str


def library_size(cpu: str, config: Config, toolchain: str | None = None) -> tuple[int, int]:
    """The code that the public functions need, compiler helpers included, and the workspace, in bytes."""
    try:
        from elftools.elf.elffile import ELFFile
    except ImportError as error:
        raise missing_extra("measuring sizes", "firmware") from error
    command, libraries = cross_compiler(cpu, toolchain)
    roots = [
        f"-Wl,-u,fk_{name}" for name in (*_PUBLIC.split(), *_CONDITIONING.split() * config.conditioning, "workspace")
    ]
    sources = core_sources(config) | {"workspace.c": _WORKSPACE}
    path = build([*command, "-Wl,--gc-sections", "-Wl,-e,fk_init", *roots], sources, ".elf", libraries)
    sizes = {section.name: section.data_size for section in ELFFile(io.BytesIO(path.read_bytes())).iter_sections()}
    return sizes[".text"] + sizes.get(".rodata", 0), sizes[".bss"]


def _client(board: CortexMBoard) -> Client:
    return Client(protocol_emu.Serial(board.firmware.board, BAUD, board=board))


def bench_board(chip: str, keys: int = 1000, toolchain: str | None = None) -> Iterator[Figure]:
    """One-shot 128-bit keys with `default` at 20 dB, on the image that `fadekey firmware` builds."""
    table, firmware = load_table("default"), build_firmware(chip, toolchain=toolchain)
    with _client(CortexMBoard(firmware, seed=0)) as alice, _client(CortexMBoard(firmware, seed=1)) as bob:
        result = agree([alice, bob], table, Job(keys=keys, seed=0))
        costs = alice.cost(), bob.cost()
    if not (result.instructions and costs[0] and costs[1]):
        raise FadekeyError(f"the {chip} boards agreed no key")
    for name, key in ("Bob, mean", "bob"), (f"Bob, worst of {keys}", "bob_worst"), ("Alice, mean", "alice"):
        yield Figure(chip, name, result.instructions[key], "instructions")
    for name, decoder, stack in (
        ("library", True, costs[1].stack_bytes),
        ("Alice-only library", False, costs[0].stack_bytes),
    ):
        code, workspace = library_size(CHIPS[chip].cpu, Config(table.length, table.list, decoder, False), toolchain)
        yield Figure(chip, f"{name} code", code, "bytes")
        yield Figure(chip, f"{name} RAM, stack included", workspace + stack, "bytes")
    conditioned = library_size(CHIPS[chip].cpu, Config(table.length, table.list), toolchain)[0]
    yield Figure(chip, "library code with conditioning", conditioned, "bytes")
    yield Figure(chip, "image flash", firmware.flash_bytes, "bytes")
    yield Figure(chip, "image RAM, stack reserve included", firmware.ram_bytes, "bytes")


def _least_seconds(work: Callable[[], object], clock: Callable[[], float] = time.thread_time) -> float:
    def once() -> float:
        started = clock()
        work()
        return clock() - started

    return min(once() for _ in range(4))


def half_rate_words(length: int, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """A half-rate key set, and LLRs of the zero word at an Eb/N0 of 2.5 dB."""
    sigma = 2 * math.sqrt(10**0.25)
    is_key = np.isin(np.arange(length), orders.reliability_order(sigma, length)[: length // 2])
    llrs = sigma**2 / 2 + sigma * np.random.default_rng(0).standard_normal((frames, length))
    return is_key, np.clip(np.round(8 * llrs), -127, 127).astype(np.int8)


def bench_host() -> Iterator[Figure]:
    polynomial = polynomial_mask(construction.PAPER_POLYNOMIAL)
    for length in 64, 512:
        is_key, llrs = half_rate_words(length, 2**18 // length)
        for paths in 8, 64:
            work = functools.partial(
                engine.decode_words, llrs, np.zeros(llrs.shape, np.uint8), is_key, polynomial, paths
            )
            yield Figure(
                "host", f"one level, length {length}, list {paths}", 1e6 * _least_seconds(work) / len(llrs), "µs"
            )
    table = load_table("default")
    scalar = _least_seconds(lambda: engine.run_on_board(table, table.rung_at(20), gaussian_frames((0,), 5000, 64, 20)))
    yield Figure("host", "default on the board's scalar code", 5000 / scalar, "frames/s")
    for jobs in 1, 2:
        with workers(jobs) as pool:
            run = functools.partial(simulation.measure, table, 20, 50_000, "one-shot", 0, pool)
            yield Figure(
                "host", f"simulate default, jobs {jobs}", 50_000 / _least_seconds(run, time.perf_counter), "frames/s"
            )


def bench_micropython(micropython_dir: StrPath | None = None) -> Iterator[Figure]:
    """A list decode with `default` at 20 dB, and whole keys from RSSI, on the Unix interpreter."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        micropython.install_device_package(Path(folder))
        kernels = Path(folder, "fadekey/device/kernels.py")
        command = [micropython.micropython_command(), "-c", _TIME_DECODES]
        environment = micropython.micropython_environment(Path(folder))
        for _ in "viper", "bytecode":
            times.append(min(float(subprocess.check_output(command, cwd=folder, env=environment)) for _ in range(3)))
            kernels.write_text(bytecode_source(kernels.read_text()))
    yield Figure("micropython", "list decode, viper", times[0], "µs")
    yield Figure("micropython", "list decode, bytecode", times[1], "µs")
    yield Figure("micropython", "speed-up", times[1] / times[0], "times")
    python = time_keys()
    yield Figure("micropython", "key from RSSI, Python: Alice", python.alice_us, "µs")
    yield Figure("micropython", "key from RSSI, Python: Bob", python.bob_us, "µs")
    if micropython_dir:
        native = time_keys(micropython_dir)
        yield Figure("micropython", "key from RSSI, native: Alice", native.alice_us, "µs")
        yield Figure("micropython", "key from RSSI, native: Bob", native.bob_us, "µs")
        yield Figure("micropython", "native speed-up: Alice", python.alice_us / native.alice_us, "times")
        yield Figure("micropython", "native speed-up: Bob", python.bob_us / native.bob_us, "times")


def _typical_table(length: int, paths: int) -> Table:
    """Unrated: the most promising 2.3 bits a sample, about what tables reach at 20 dB."""
    scheme = Scheme(length, list_size=paths)
    scheme = construction.with_margin(scheme, 3e-3)
    nothing = np.zeros((scheme.levels, length), np.bool_)
    code = search.with_best(
        nothing, ~nothing, search.promise(scheme, 20, search.WEIGHT_BONUSES[0]), round(2.3 * length)
    )
    return Table.from_key_sets(scheme, [np.flatnonzero(level).tolist() for level in code], 20)


def bench_growth(toolchain: str | None = None) -> Iterator[Figure]:
    """A whole list decode and its workspace. Instructions are left out where an nRF52832 has too little RAM."""
    for length in 64, 256, 1024:
        for paths in 1, 8, 64:
            table, name = _typical_table(length, paths), f"length {length}, list {paths}"
            frames = gaussian_frames((0,), 2**16 // length, length, 20)
            work = functools.partial(engine.run_one_shot, table.data, 0, table.channel(0, False), frames)
            yield Figure("growth", f"{name}: host", 1e6 * _least_seconds(work) / len(frames), "µs")
            workspace = library_size("cortex-m4", Config(length, paths, True, False), toolchain)[1]
            yield Figure("growth", f"{name}: workspace", workspace, "bytes")
            if workspace < CHIPS["nrf52"].ram_size - 12_000:
                with _client(
                    CortexMBoard(build_firmware("nrf52", table, max_list=paths, toolchain=toolchain))
                ) as board:
                    ticks = sum(board.self_test(0, seed)[2] for seed in range(8))
                yield Figure("growth", f"{name}: nrf52", 16 * ticks / 8, "instructions")  # the emulated clock's rate


def bench(
    parts: Sequence[str] = BENCH_PARTS,
    keys: int = 1000,
    toolchain: str | None = None,
    micropython_dir: StrPath | None = None,
) -> Iterator[Figure]:
    """Yields each figure as it is measured. With MicroPython's source, the native module is timed too.

    Args:
        parts: The benchmarks to run.
        keys: How many keys the emulated chips agree.
        toolchain: The cross compiler, if not the usual one.
        micropython_dir: A copy of the source of MicroPython.

    Raises:
        InputError: There is no such part.
        FadekeyError: The boards agreed no key.
    """
    runs: dict[str, Callable[[], Iterator[Figure]]] = {
        "nrf51": lambda: bench_board("nrf51", keys, toolchain),
        "nrf52": lambda: bench_board("nrf52", keys, toolchain),
        "measured": lambda: (Figure("measured", *cost) for cost in measured_costs("nrf51")),
        "host": bench_host,
        "micropython": lambda: bench_micropython(micropython_dir),
        "growth": lambda: bench_growth(toolchain),
        "captures": lambda: (Figure("captures", *cost) for cost in capture_costs()),
    }
    if unknown := set(parts) - set(runs):
        raise InputError(f"there is no benchmark '{unknown.pop()}': choose from {', '.join(runs)}")
    for part in parts:
        yield from runs[part]()
