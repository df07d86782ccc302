"""Alice: her labels are the secret, and she publishes frozen bits until Bob has them too. She needs no decoder."""

from array import array

from . import ladder
from . import party as p
from .encoder import block_check, encode, label_block, pack_frozen
from .hashing import wipe
from .table import NEVER


class Alice(p.Party):
    """The side that speaks first. `Party` gives the arguments."""

    def _allocate(self) -> None:
        self._bits = memoryview(bytearray(self.table.length))

    def _wipe_block(self) -> None:
        wipe(self._bits)

    def _take_block(self, samples: "array[int]", usable: bool) -> None:
        # The rung never depends on the debit, which is secret. The debit can only drop the block.
        cold = int(self._incremental and not self._tracker.bits)
        # The ceiling of a version 2 profile is also the most that its blocks hold, which spares hopeless attempts.
        most_bits = self._estimate.ceiling if self._estimate.any_spread else 32767
        rung = self._tracker.first_rung(self._cost(cold), most_bits) if self._incremental else self._one_shot_rung
        if not usable or not self._nets_bits(rung, cold):
            if usable:
                self._tracker.failure()
            self._queue(p.SKIP)
            return
        label_block(self._labels, self.table, samples)
        encode(self._bits, self.table, self._labels)
        self._check = block_check(self._labels, ladder.check_bits(self.table, cold))
        self._open_block(rung, cold)
        self._queue(p.BLOCK)

    def _compose(self, kind: int) -> tuple[int, bytes]:
        if kind == p.SKIP:
            return kind, b""
        head = [self._rung, self._cold, self._check & 255, self._check >> 8] if kind == p.BLOCK else [self._rung]
        return kind, bytes(head) + pack_frozen(self.table, self._bits, self._rung_before, self._rung)

    def _may_follow(self, kind: int) -> bool:
        if self._last_sent == p.CONFIRM_ALICE:
            return kind in (p.CONFIRM_BOB, p.MISMATCH)
        return kind == p.DROP or (self._last_sent != p.SKIP and p.ACCEPT <= kind <= p.REJECT)

    def _hear(self, kind: int, body: bytes) -> None:
        if kind == p.REJECT:
            cost = self._cost(self._cold)
            rung = self._tracker.lower_rung(self._rung, cost, self._attempts) if self._incremental else NEVER
            # The debit is the part of this block that other blocks predict. To publish more than the rest would give
            # away bits of those, so she stops at the last rung that nets bits.
            if self._nets_bits(rung, self._cold):
                self._descend(rung)
                self._queue(p.MORE)
                return
            self._tracker.failure()
        elif kind != p.DROP:
            self._tracker.success(self._rung, self._attempts)
            if kind == p.ACCEPT_ENOUGH and self._covered():
                self._derive()
                self._queue(p.CONFIRM_ALICE)
                return
        self._next_block()
