"""The host's fast path to the board's arithmetic: the vector decoder and the weight counter, through cffi."""

import functools
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...codegen.build.c_sources import Config, core_sources, folder_sources
from ...codegen.build.compiler import load_library
from ...codegen.formats.errors import InputError
from ...codegen.formats.table_format import Scheme, Table
from ...device import errors
from ...device.profile import MAX_COMPONENTS, Profile

Samples = NDArray[np.int16]  # by frame, side (Alice, Bob) and position
Bytes = NDArray[np.uint8]
Counts = NDArray[np.int32]
DROPPED, KEPT, FALSELY_KEPT = range(3)

_DECLARATIONS = """
size_t table_size(void);
int fk_table_open(void *, const void *, size_t);
void *lanes_new(void);
void lanes_free(void *);
void tabulate_labels(void *, void *);
void tabulate_costs(void *, void *, unsigned);
void run_one_shot(void *, void *, void *, void *, void *, unsigned, void *, void *, void *, size_t);
void run_incremental(void *, void *, void *, void *, void *, void *, void **, void *, size_t);
void run_on_board(void *, void *, unsigned, unsigned, void *, size_t);
int list_candidates(void *, void *, void *, void *, unsigned, unsigned, void *, void *, void *);
void lanes_decode_words(void *, void *, void *, void *, void *, unsigned, uint32_t, unsigned, size_t);
int64_t run_frontend(void *, void *, void *, size_t, void *, void *, size_t, uint8_t);
int32_t run_link(void *, void *, void *, void *, size_t, uint16_t, uint8_t, uint8_t);
void assess_blocks(void *, void *, void *, void *, size_t);
uint64_t count_coset(void *, unsigned, uint32_t, unsigned);
"""
# What `run_link` tells of each block. The bits are 0 unless it was kept; the last two are the balance of the
# exchange that it ended, with a key or without.
BLOCK_FIELDS = np.dtype(
    [(name, np.int32) for name in "key_bits attempts kept check ending debit health credit released unreleased".split()]  # noqa: SIM905
)


class _Library:
    def __init__(self, lanes: int) -> None:
        sources = core_sources(Config()) | folder_sources(Path(__file__).parent / "c")
        flags = ["-O3", "-fno-strict-aliasing", "-fno-semantic-interposition", f"-DLANES={lanes}"]
        self.ffi, self.lib = load_library(sources, _DECLARATIONS, flags, tuned=True)
        self._per_thread = threading.local()

    def call(self, function: str, *arguments: Any) -> Any:
        buffers = (self.ffi.from_buffer(item) if isinstance(item, np.ndarray | bytes) else item for item in arguments)
        return getattr(self.lib, function)(*(self.ffi.NULL if item is None else item for item in buffers))

    @property
    def workspace(self) -> Any:
        if not hasattr(self._per_thread, "workspace"):
            if not (memory := self.lib.lanes_new()):
                raise MemoryError
            self._per_thread.workspace = self.ffi.gc(memory, self.lib.lanes_free)
        return self._per_thread.workspace

    def open(self, data: bytes) -> NDArray[np.uint64]:
        """The C view of `data`, valid while `data` lives."""
        view = np.zeros(self.lib.table_size() // 8 + 1, np.uint64)
        if self.call("fk_table_open", view, data, len(data)):
            raise InputError("the table is damaged")
        return view


_library_with = functools.cache(_Library)


def _library(list_size: int = 1) -> _Library:
    return _library_with(max(16, 1 << (list_size - 1).bit_length()))


def _quantizer_table(levels: int) -> bytes:
    return Table.from_key_sets(Scheme(8, levels), [[7]] * levels, 0).data


@functools.cache
def label_lookup(levels: int) -> Bytes:
    """The label of every sample, from -32768 up."""
    labels, data = np.zeros(65536, np.uint8), _quantizer_table(levels)
    _library().call("tabulate_labels", labels, _library().open(data))
    return labels


@functools.lru_cache(128)
def cost_lookup(levels: int, channel: int) -> Counts:
    """256 * cost + 128 + LLR for each of Bob's 1024 sample bins, at column 2^level + lower bits."""
    costs, data = np.zeros((1024, 256), np.int32), _quantizer_table(levels)
    _library().call("tabulate_costs", costs, _library().open(data), channel)
    return costs


class OneShot(NamedTuple):
    wrong_bits: Counts
    first_wrong: Counts  # level * length + index
    outcomes: Bytes


def run_one_shot(data: bytes, rung: int, channel: int, samples: Samples, checked: bool = False) -> OneShot:
    """Takes a table's bytes, which the search makes far faster than it could make a `Table`."""
    levels, library, frames = data[6], _library(data[7]), len(samples)
    wrong, first, outcomes = np.zeros(frames, np.int32), np.zeros(frames, np.int32), np.zeros(frames, np.uint8)
    inputs = library.open(data), rung, label_lookup(levels), cost_lookup(levels, channel), samples, frames
    library.call("run_one_shot", wrong, first, outcomes if checked else None, library.workspace, *inputs)
    return OneShot(wrong, first, outcomes)


def run_incremental(table: Table, samples: Samples) -> tuple[Counts, Bytes, Bytes]:
    """For consecutive blocks of one ideal link: bits earned, round trips and outcome."""
    library, frames = _library(table.list), len(samples)
    results = np.zeros(frames, np.int32), np.zeros(frames, np.uint8), np.zeros(frames, np.uint8)
    costs = [cost_lookup(table.levels, table.channel(rung, True)) for rung in range(table.rung_count)]
    pointers = [library.ffi.from_buffer(entry) for entry in costs]
    inputs = library.open(table.data), label_lookup(table.levels), pointers, samples, frames
    library.call("run_incremental", *results, library.workspace, *inputs)
    return results


def run_on_board(table: Table, rung: int, samples: Samples) -> None:
    """Encodes and decodes with the board's scalar code, for timing. It reorders `samples`."""
    library, channel = _library(table.list), table.channel(rung, False)
    library.call("run_on_board", library.workspace, library.open(table.data), rung, channel, samples, len(samples))


def list_candidates(table: Table, rung: int, channel: int, frame: Samples, vector: bool) -> list[tuple[int, bytes]]:
    """The metric and labels (in bit-reversed order) of each path, from the vector decoder or the board's."""
    library = _library(table.list)
    labels, metrics = np.zeros((table.list, table.length), np.uint8), np.zeros(table.list, np.int32)
    costs = cost_lookup(table.levels, channel) if vector else None
    inputs = library.open(table.data), rung, channel, label_lookup(table.levels), costs, frame
    count = library.call("list_candidates", labels, metrics, library.workspace, *inputs)
    return [(int(metrics[path]), labels[path].tobytes()) for path in range(count)]


def decode_words(llrs: NDArray[np.int8], bits: Bytes, is_key: NDArray[np.bool_], polynomial: int, paths: int) -> Bytes:
    """The likeliest word of a single-level code for each row of LLRs (±127) and of v bits. Lengths up to 4096."""
    library, words = _library(paths), np.zeros(llrs.shape, np.uint8)
    code = (~is_key).astype(np.uint8), len(is_key).bit_length() - 1, polynomial
    library.call("lanes_decode_words", words, library.workspace, llrs, bits, *code, paths, len(llrs))
    return words


def count_coset(is_key: NDArray[np.bool_], polynomial: int, leader: int) -> int:
    return int(_library().call("count_coset", is_key, len(is_key), polynomial, leader))


def run_frontend(
    profile: bytes, readings: Samples, side: int, tags: NDArray[np.uint32] | None = None
) -> tuple[Samples, Samples]:
    """The samples and held values that a board makes of these probes, with a dither fixed by `side`.

    `tags` has a row for each probe: its context and its time.
    """
    samples, held = np.zeros((2, len(readings) * Profile(profile).components + MAX_COMPONENTS), np.int16)
    tags = np.zeros((len(readings), 2), np.uint32) if tags is None else np.ascontiguousarray(tags, np.uint32)
    inputs = profile, len(profile), np.ascontiguousarray(readings), tags, len(readings), side
    if (made := _library().call("run_frontend", samples, held, *inputs)) < 0:
        raise InputError(errors.cause(made))
    return samples[:made].copy(), held[:made].copy()


def assess_blocks(table: Table, blocks: Samples, held: Samples | None) -> tuple[Counts, Counts]:
    """For each block in turn: what predictors gain, negative where a health test fails; and its stale share of 256."""
    results = np.zeros((len(blocks), 2), np.int32)
    _library().call("assess_blocks", results, _library().open(table.data), blocks, held, len(blocks))
    return results[:, 0], results[:, 1]


def run_link(
    table: Table, samples: Samples, held: Samples | None, eve_per_mille: int, key_bits: int, max_blocks: int
) -> tuple[NDArray[Any], int]:
    """What two boards make of blocks by side, number and position: BLOCK_FIELDS for each, and the last balance."""
    records = np.zeros(samples.shape[1], BLOCK_FIELDS)
    inputs = samples.copy(), held, len(records), eve_per_mille, key_bits // 8, max_blocks
    balance = _library().call("run_link", records, _library().open(table.data), *inputs)
    if balance < 0 and balance != errors.RUNG:
        raise InputError(errors.cause(balance))
    return records, max(balance, 0)
