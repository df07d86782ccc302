"""Bob: he recovers Alice's labels from her frozen bits and his own samples."""

from array import array

from . import party as p
from .decoder import Decoder
from .encoder import block_check, unpack_frozen
from .hashing import wipe
from .ladder import attempt_limit, check_bits
from .numbers import const, load16

_DECODE = const(12)  # pending, and no type of message: the decoder has yet to find the answer
_RUNG_AT = const(0)  # from here: where each field begins in the body of a BLOCK or a MORE
_MORE_BITS_AT = const(1)
_COLD_AT = const(1)
_CHECK_AT = const(2)
_BLOCK_BITS_AT = const(4)


class Bob(p.Party):
    """The side that decodes. `Party` gives the arguments."""

    role = 1

    def _allocate(self) -> None:
        self.decoder = Decoder(self.table)

    def _wipe_block(self) -> None:
        self.decoder.wipe()

    def _take_block(self, samples: "array[int]", usable: bool) -> None:
        self.decoder.load(samples)
        self._queue(self._pending if usable else p.DROP)

    def _compose(self, kind: int) -> tuple[int, bytes]:
        return self._reconcile() if kind == _DECODE else kind, b""

    def _reconcile(self) -> int:
        """Most one-shot blocks need no list, so a rough decode goes first, unless the attempt is likely to be hard."""
        table = self.table
        if not self._nets_bits(self._rung, self._cold):
            return p.DROP
        for rough in (False,) if self._incremental or self._last_sent == p.REJECT else (True, False):
            self.decoder.decode(self._rung, table.channel(self._rung, self._incremental), rough)
            while self.decoder.take_candidate(self._labels) >= 0:
                if block_check(self._labels, check_bits(table, self._cold)) == self._check:
                    self._keep_block()
                    return p.ACCEPT_ENOUGH if self._covered() else p.ACCEPT
        return p.REJECT

    def _may_follow(self, kind: int) -> bool:
        if kind == p.MORE:
            limit = attempt_limit(self._incremental, self._ideal_source, self._cold)
            return self._last_sent == p.REJECT and self._attempts < limit
        return kind in (p.BLOCK, p.SKIP) or (kind == p.CONFIRM_ALICE and self._last_sent == p.ACCEPT_ENOUGH)

    def _hear(self, kind: int, body: bytes) -> None:
        self._pending = p.DROP if kind == p.SKIP else _DECODE
        if kind == p.BLOCK:
            self._open_block(body[_RUNG_AT], body[_COLD_AT])
            self._check = load16(body, _CHECK_AT)
            wipe(self.decoder.bits)
            unpack_frozen(self.decoder.bits, self.table, body[_BLOCK_BITS_AT:], self._rung_before, self._rung)
        if kind == p.MORE:
            self._descend(body[_RUNG_AT])
            unpack_frozen(self.decoder.bits, self.table, body[_MORE_BITS_AT:], self._rung_before, self._rung)
            self.action = p.SEND
        else:
            self._next_block()
