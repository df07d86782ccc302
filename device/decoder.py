"""Bob's multistage list decoder. Its buffers are made once, so a decode runs with the heap locked."""

import sys
from array import array

from .encoder import quantize, reversed_index
from .lookup import CHANNELS, LOG_DIFFERENCE, LOG_SUM, TAIL_REST
from .numbers import const, load16, log2, sqrt, tidy, zeros
from .table import Table

_PRECISION_BITS = const(8)  # of fraction, in 1/sigma and rho/sigma
_LOG_UNIT = const(4096)  # one bit, in the results of log2()
_LN_2 = const(355)  # ln(2) in 1/512: 354.9
_LN_2_SHIFT = const(15)  # 9 bits for that, and 6 from a logarithm in 1/4096 to a cost in 1/64
_OFFSET_BIAS = const(1024)  # the kernels' state has no negative entry
_METRIC_UNIT = const(8)  # one nat, in LLRs and path metrics
_CHANNEL_SIZE = const(4)  # an entry of CHANNELS: 1/sigma, then sigma


def bytecode_source(source: str) -> str:
    """kernels.py for a port without the viper emitter."""
    return source.replace("@micropython.viper\n", "")


def _compile_as_bytecode() -> None:
    class Kernels:
        pass

    names: dict[str, object] = {}
    with open(__file__.rsplit("/", 1)[0] + "/kernels.py") as file:
        exec(bytecode_source(file.read()), names)
    for name in names:
        setattr(Kernels, name, names[name])
    setattr(sys.modules[__name__.rsplit(".", 1)[0]], "kernels", Kernels)  # noqa: B010


try:
    from . import kernels as k
except SyntaxError:  # the decorator itself does not compile there
    _compile_as_bytecode()
    from . import kernels as k


class Decoder:
    """The decoder for one table: `load` Bob's samples, write the frozen `bits`, `decode`, and take the candidates."""

    def __init__(self, table: Table) -> None:
        tidy()
        self._table = table
        length = table.length
        lookups = len(LOG_SUM) + len(LOG_DIFFERENCE) + len(TAIL_REST)
        layout = (
            (k.LOOKUPS, lookups),
            (k.RANKS, table.levels * length),
            (k.BITS, length),  # this and all after it are secret
            (k.SAMPLES, 3 * length),
            (k.LABELS, table.list * length),
            (k.LLRS, table.list * 2 * length),
            (k.PATHS, table.list * (k.PATH_HEAD + length)),
            (k.SCRATCH, length),
        )
        self._memory = bytearray(sum(room for _, room in layout))
        state = self._state = zeros("i", k.EDGES + table.half + 1)
        size = 0
        for entry, room in layout:
            state[entry] = size
            size += room
        self._memory[:lookups] = LOG_SUM + LOG_DIFFERENCE + TAIL_REST
        self._memory[lookups : state[k.BITS]] = memoryview(table.data)[table.ranks_at : table.rungs_at]
        self.bits = memoryview(self._memory)[state[k.BITS] : state[k.SAMPLES]]  # v, a level per bit
        state[k.LENGTH] = length
        state[k.STAGES] = table.stages
        state[k.FEEDBACK] = table.polynomial >> 1
        state[k.HALF] = table.half
        state[k.MARGIN] = _METRIC_UNIT * table.margin
        for i in range(table.half + 1):
            state[k.EDGES + i] = table.edge(i)

    def load(self, samples: "array[int]") -> None:
        """Keeps a block of Bob's samples, each moved to the middle of its bin, and their labels."""
        table, memory = self._table, self._memory
        for i in range(table.length):
            at = self._state[k.SAMPLES] + reversed_index(i, table.stages)
            centre = (samples[i] + 32768) & ~63 | 32  # Bob's samples count to 1/128 of a deviation
            memory[at] = centre & 255
            memory[at + table.length] = centre >> 8
            memory[at + 2 * table.length] = quantize(table, centre - 32768)

    def _tune(self, channel: int) -> None:
        state = self._state
        precision = load16(CHANNELS, _CHANNEL_SIZE * channel)  # 1/sigma; and rho^2 = 1 - sigma^2
        if precision != state[k.PRECISION]:
            state[k.PRECISION] = precision
            state[k.SIGMA] = load16(CHANNELS, _CHANNEL_SIZE * channel + 2)
            state[k.GAIN] = sqrt(precision * precision - (1 << 2 * _PRECISION_BITS))
            bits = log2(precision) - (_PRECISION_BITS + self._table.levels) * _LOG_UNIT  # -log2(2^levels sigma)
            state[k.OFFSET] = (bits * _LN_2 >> _LN_2_SHIFT) + _OFFSET_BIAS

    def decode(self, rung: int, channel: int, rough: bool = False) -> None:
        """Decodes the loaded samples, and leaves the candidates for `take_candidate`.

        Args:
            rung: The rung whose frozen bits are in `bits`.
            channel: The SNR to assume, from `Table.channel`.
            rough: Make the cheap first try: one path, with LLRs from only the nearest cell for each value of a bit.
        """
        table, memory, state = self._table, self._memory, self._state
        self._tune(channel)
        state[k.RUNG] = rung
        state[k.LIST] = 1 if rough else table.list
        k.reset_paths(memory, state)
        for level in range(table.levels):
            state[k.LEVEL] = level
            last = level + 1 == table.levels
            scored = last or k.count_keys(memory, state, 0, table.length)
            if scored:
                k.find_flat_range(state, 0 if rough else 2)  # rough LLRs overrate the weak samples beside it
                if rough:
                    k.score_roughly(memory, state)
                else:
                    k.score_level(memory, state, memory, state)
            k.decode_level(memory, state, table.stages)
            best = k.best_path(state)
            limit = state[k.METRICS + best] + state[k.MARGIN] if scored and not last else k.NO_PATH
            k.extend_labels(memory, state, limit, best if table.staged and not last else -1)

    def take_candidate(self, labels: bytearray) -> int:
        """Writes the likeliest labels not yet taken and returns their metric, or -1 when none are left."""
        best = k.best_path(self._state)
        metric = self._state[k.METRICS + best]
        if metric == k.NO_PATH:
            return -1
        self._state[k.METRICS + best] = k.NO_PATH
        k.copy_labels(self._memory, self._state, labels, best)
        return metric

    def wipe(self) -> None:
        """Zeroes all that depends on the samples."""
        k.clear(self._memory, self._state[k.BITS], len(self._memory))
        for i in range(k.METRICS, k.EDGES):
            self._state[i] = 0


tidy()  # what loading this module left behind
