"""What Alice and Bob have in common: turns, message framing and the key schedule. It matches fk_exchange.c."""

import os
from array import array
from hashlib import sha256

from . import errors, ladder
from .encoder import frozen_bits
from .errors import DeviceError
from .hashing import Hmac, equal, hkdf_expand, hmac, wipe
from .ledger import Ledger, plausible
from .numbers import tidy
from .table import NEVER, Table

# What `Party.action` asks for. A negative action is the error that ended the exchange.
IDLE, FEED, SEND, RECEIVE, DONE = range(5)
BLOCK, MORE, SKIP, CONFIRM_ALICE, ACCEPT, ACCEPT_ENOUGH, REJECT, DROP, CONFIRM_BOB, MISMATCH, STOP = range(1, 12)

TAG_SIZE = 16
NONCE_SIZE = 8
HELLO_SIZE = 17
_PROTOCOL_VERSION = 1
_CONFIRMATION_LIMIT = 3


class Party:
    """One side of the exchange. Keep it from key to key: it remembers the link's rate and the samples it has seen.

    After `start`, do what `action` asks: `feed` a block, `send` a message, or `receive` one; on DONE, `take_key`.
    """

    role = 0

    def __init__(
        self,
        table: "Table | bytes",
        *,
        incremental: bool = False,
        rung: int = NEVER,
        psk: bytes = b"",
        passive_only: bool = False,
        ideal_source: bool = False,
        key_size: int = 16,
        max_blocks: int = 64,
        eve_correlation: int = 0,
    ) -> None:
        self.table = table = table if isinstance(table, Table) else Table(table)
        if not (
            16 <= key_size <= 32
            and 1 <= max_blocks <= 255
            and 0 <= eve_correlation < 1000
            and (ideal_source or table.length >= 64)
            and (not psk or 16 <= len(psk) <= 64)
        ):
            raise DeviceError(errors.OPTIONS)
        if incremental and not psk and not passive_only:
            raise DeviceError(errors.NEEDS_PSK)
        self._allocate()  # the largest buffers first, while the heap is in few pieces
        self.ledger = Ledger(table, eve_correlation)
        self._incremental = incremental
        self._ideal_source = ideal_source
        self._one_shot_rung = rung
        if not self._nets_bits(table.rung_count - 1 if incremental or self.role else rung, int(incremental), 0):
            raise DeviceError(errors.RUNG)
        self._psk = bytes(psk)
        self._key_size = key_size
        self._max_blocks = max_blocks
        flags = bool(incremental) | bool(ideal_source) << 1 | bool(psk) << 2
        settings = bytes([_PROTOCOL_VERSION, flags, key_size, eve_correlation & 255, eve_correlation >> 8]) + table.id
        self._hello = bytearray(settings + bytes(2 * NONCE_SIZE))  # Alice's, then Bob's nonce
        self._monitor = None
        if not ideal_source:
            from .monitor import Monitor  # only here, to spare the heap

            self._monitor = Monitor()
        self._labels = bytearray(table.length)
        self._derived = bytearray()  # Alice's tag key, Bob's, and the key
        self._extract = Hmac(b"")
        self._chain = b""
        self._messages = self._restarts = self._last_sent = self._pending = self._failure = 0
        self._debit = self._check = self._cold = self._end_bits = self._attempts = self._rung = self._rung_before = 0
        self.action = IDLE

    def start(self, nonce: bytes = b"") -> None:
        """Begins an exchange and abandons any earlier one."""
        nonce = nonce or os.urandom(NONCE_SIZE)
        if len(nonce) != NONCE_SIZE:
            raise DeviceError(errors.OPTIONS)
        self.abandon()
        self._restart_secret()
        at = HELLO_SIZE - NONCE_SIZE * (1 - self.role)
        self._hello[at : at + NONCE_SIZE] = nonce
        self._chain = bytes(TAG_SIZE)
        self.ledger.blocks = self.ledger.public_bits = self._messages = self._restarts = self._last_sent = 0
        self._debit = 0
        self.action = RECEIVE if self.role else FEED

    def abandon(self) -> None:
        """Wipes the exchange under way, and a key that was not taken."""
        if self.action > IDLE:
            self._finish(IDLE)

    def feed(self, samples: "array[int]", held: "array[int] | None" = None) -> None:
        """Takes a block of new 16-bit samples, and wipes it. `held` comes from the front end."""
        self._expect(FEED)
        if len(samples) != self.table.length or min(samples) < -32768 or max(samples) > 32767:
            raise DeviceError(errors.OPTIONS, "a block is %d samples of 16 bits" % self.table.length)
        self.ledger.blocks += 1
        if self._monitor:
            self._debit = self._monitor.assess(self.table, samples, held)
        if self._debit < 0 and self.role:
            self._give_up(errors.HEALTH)
        else:  # after a failed health test Alice skips once before she stops, so that Bob uses up his block too
            self._take_block(samples, self._debit >= 0 and plausible(self.table, samples))
        for i in range(len(samples)):
            samples[i] = 0

    def send(self) -> bytes:
        """The next message. Keep it: if it gets lost, send the same bytes again."""
        self._expect(SEND)
        kind = self._pending
        if kind == STOP:
            body = bytes([-self._failure])
        elif kind in (CONFIRM_ALICE, CONFIRM_BOB):
            body = self._confirmation_tag(self.role)
        else:
            kind, body = self._compose(kind)
        at = HELLO_SIZE if self._messages else 0
        message = bytes([kind, self._messages & 255]) + self._hello[at : at + self._hello_size()] + body
        if kind != CONFIRM_ALICE and kind < CONFIRM_BOB:
            self._extract.update(message[:2] + body)
        if self._psk:
            self._chain = self._message_tag(message)
            message += self._chain
        self._last_sent = kind
        self._messages += 1
        self.action = RECEIVE
        if kind == MISMATCH:
            self._confirmation_failed()
        elif kind in (CONFIRM_BOB, STOP):
            self._finish(self._failure if kind == STOP else DONE)
        return message

    def receive(self, message: bytes) -> None:
        """A message that is refused raises DeviceError and leaves the party as it was."""
        self._expect(RECEIVE)
        head = 2 + self._hello_size()
        end = len(message) - (TAG_SIZE if self._psk else 0)
        message = bytes(message)
        self._vet(message, head, end)
        kind, body = message[0], message[head:end]
        self._chain = message[end:]
        at = HELLO_SIZE if self._messages else 0
        self._hello[at : at + head - 2] = message[2:head]
        self._messages += 1
        if kind == STOP:
            self._finish(-body[0] if -body[0] in (errors.EXHAUSTED, errors.HEALTH) else errors.PEER)
        elif kind == CONFIRM_BOB:
            self._finish(DONE)
        elif kind == MISMATCH:
            self._confirmation_failed()
        elif kind == CONFIRM_ALICE:
            self._derive()
            self._queue(CONFIRM_BOB if equal(self._confirmation_tag(0), body) else MISMATCH)
        else:
            if kind in (ACCEPT, ACCEPT_ENOUGH):
                self._keep_block()  # before the message, as Bob did
            self._extract.update(message[:2] + body)
            self._hear(kind, body)

    def take_key(self) -> bytes:
        """Hands the key over, once."""
        self._expect(DONE)
        key = bytes(memoryview(self._derived)[2 * TAG_SIZE : 2 * TAG_SIZE + self._key_size])
        self._finish(IDLE)
        return key

    def _vet(self, message: bytes, head: int, end: int) -> None:
        if len(message) >= 2 and message[1] != self._messages & 255:
            raise DeviceError(errors.STALE)
        if len(message) < head:
            raise DeviceError(errors.MESSAGE)
        if not self._messages:
            for start, stop, error in (0, 1, errors.VERSION), (5, 9, errors.TABLE), (1, 5, errors.SETTINGS):
                if message[2 + start : 2 + stop] != self._hello[start:stop]:
                    raise DeviceError(error)
        kind, body = message[0], message[head:end]
        if end < head or not (kind == STOP or self._may_follow(kind)) or len(body) != self._body_size(kind, body):
            raise DeviceError(errors.MESSAGE)
        if self._psk and not equal(self._message_tag(message[:end]), message[end:]):
            raise DeviceError(errors.FORGED)
        if kind == CONFIRM_BOB and not equal(self._confirmation_tag(1), body):
            raise DeviceError(errors.CONFIRM)

    def _body_size(self, kind: int, body: bytes) -> int:
        if kind not in (BLOCK, MORE):
            return TAG_SIZE if kind in (CONFIRM_ALICE, CONFIRM_BOB) else int(kind == STOP)
        fixed = 4 if kind == BLOCK else 1
        if len(body) < fixed:
            return fixed
        above, cold = (NEVER, body[1]) if kind == BLOCK else (self._rung, self._cold)
        if body[0] >= above or cold > self._incremental:
            raise DeviceError(errors.MESSAGE)
        if not self._nets_bits(body[0], cold, 0):
            raise DeviceError(errors.RUNG)
        return fixed + ((frozen_bits(self.table, above, body[0]) + 7) >> 3)

    def _expect(self, action: int) -> None:
        if self.action != action:
            raise DeviceError(errors.STATE)

    def _hello_size(self) -> int:
        return 0 if self._messages > 1 else NONCE_SIZE if self._messages else HELLO_SIZE

    def _cost(self, cold: int) -> int:
        """All that a block pays but its own debit."""
        end_bits = ladder.end_bits(self._incremental, self._ideal_source, cold)
        return ladder.check_bits(self.table, cold) + end_bits + self.ledger.eve_bits()

    def _nets_bits(self, rung: int, cold: int, debit: int) -> bool:
        return 0 <= rung < self.table.rung_count and self.table.key_bits(rung) > self._cost(cold) + debit

    def _attempts_left(self) -> int:
        return ladder.attempt_limit(self._end_bits, self._ideal_source) - self._attempts

    def _covered(self) -> bool:
        return self.ledger.secret_bits >= 8 * self._key_size

    def _queue(self, kind: int) -> None:
        self._pending = kind
        self.action = SEND

    def _give_up(self, reason: int) -> None:
        self._failure = reason
        self._queue(STOP)

    def _next_block(self) -> None:
        if self._debit < 0:
            self._give_up(errors.HEALTH)
        elif self.ledger.blocks < self._max_blocks:
            self.action = FEED
        else:
            self._give_up(errors.EXHAUSTED)

    def _descend(self, rung: int) -> None:
        self._rung_before = self._rung
        self._rung = rung
        self._attempts += 1
        self.ledger.public_bits += frozen_bits(self.table, self._rung_before, rung)

    def _open_block(self, rung: int, cold: int) -> None:
        self._cold = cold
        self._end_bits = ladder.end_bits(self._incremental, self._ideal_source, cold)
        self._rung = NEVER
        self._attempts = 0
        self.ledger.public_bits += ladder.check_bits(self.table, cold) + self._end_bits
        self._descend(rung)

    def _keep_block(self) -> None:
        self._extract.update(self._labels)
        self.ledger.credit(self.table.key_bits(self._rung) - self._cost(self._cold) - self._debit)

    def _restart_secret(self) -> None:
        self._extract = Hmac(self._psk)
        wipe(self._derived)
        self.ledger.void()

    def _derive(self) -> None:
        self._derived = hkdf_expand(self._extract.digest(), bytes(self._hello[3:]), 2)

    def _confirmation_tag(self, role: int) -> bytes:
        return sha256(self._derived[TAG_SIZE * role : TAG_SIZE * (role + 1)] + self._hello).digest()[:TAG_SIZE]

    def _message_tag(self, message: bytes) -> bytes:
        return hmac(self._psk, b"\xff" + self._chain + message)[:TAG_SIZE]

    def _confirmation_failed(self) -> None:
        """Someone passed a check by chance, or a message was altered. All that was gathered is void."""
        self._restart_secret()
        self._restarts += 1
        if self._restarts == _CONFIRMATION_LIMIT:
            self._finish(errors.CONFIRM)
        elif not self.role:
            self._next_block()

    def _finish(self, outcome: int) -> None:
        self._wipe_block()
        wipe(self._labels)
        wipe(memoryview(self._derived)[: 2 * TAG_SIZE] if outcome == DONE else self._derived)
        self._extract = Hmac(b"")
        self.action = outcome

    def _allocate(self) -> None:
        raise NotImplementedError

    def _wipe_block(self) -> None:
        raise NotImplementedError

    def _take_block(self, samples: "array[int]", usable: bool) -> None:
        raise NotImplementedError

    def _compose(self, kind: int) -> tuple[int, bytes]:
        raise NotImplementedError

    def _may_follow(self, kind: int) -> bool:
        raise NotImplementedError

    def _hear(self, kind: int, body: bytes) -> None:
        raise NotImplementedError


tidy()  # what loading this module left behind
