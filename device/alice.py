"""Alice: her labels are the secret, and she publishes frozen bits until Bob has them too. She needs no decoder."""

from array import array

from . import ladder
from . import party as p
from .encoder import block_check, encode, label_block, pack_frozen
from .hashing import wipe


class Alice(p.Party):
    def _allocate(self) -> None:
        self._bits = memoryview(bytearray(self.table.length))
        self._tracked_bits = 0

    def _wipe_block(self) -> None:
        wipe(self._bits)

    def _take_block(self, samples: "array[int]", usable: bool) -> None:
        # The rung never depends on the debit, which is secret. The debit can only drop the block.
        cold = int(self._incremental and not self._tracked_bits)
        rung = self._one_shot_rung
        if self._incremental:
            rung = ladder.first_rung(self.table, self._ideal_source, self._tracked_bits, self._cost(cold))
        if not usable or not self._nets_bits(rung, cold, self._debit):
            if usable:
                self._tracked_bits = 0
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
            rung = ladder.lower_rung(
                self.table, self._ideal_source, self._rung, self._cost(self._cold), self._attempts_left(), self._cold
            )
            # Past this point the public bits would tell on other blocks, which this one resembles by its debit.
            if self._nets_bits(rung, self._cold, self._debit):
                self._descend(rung)
                self._queue(p.MORE)
                return
            self._tracked_bits = 0
        elif kind != p.DROP:
            self._tracked_bits = ladder.track(
                self.table, self._ideal_source, self._tracked_bits, self._rung, self._attempts
            )
            if kind == p.ACCEPT_ENOUGH and self._covered():
                self._derive()
                self._queue(p.CONFIRM_ALICE)
                return
        self._next_block()
