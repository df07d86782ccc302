"""What Alice and Bob have in common: turns, message framing and the key schedule. It matches fk_exchange.c."""

import os
from array import array
from hashlib import sha256

from . import errors, ladder, native
from .chain import PROOF_SIZE, Chain
from .encoder import frozen_bits
from .errors import DeviceError
from .hashing import Hmac, equal, hkdf_expand, hmac, wipe
from .ledger import Estimate, Ledger, plausible
from .numbers import const, tidy
from .table import NEVER, Table

# What `Party.action` asks for. A negative action is the error that ended the exchange.
IDLE, FEED, SEND, RECEIVE, DONE = range(5)
BLOCK, MORE, SKIP, CONFIRM_ALICE, ACCEPT, ACCEPT_ENOUGH, REJECT, DROP, CONFIRM_BOB, MISMATCH, STOP = range(1, 12)

TAG_SIZE = 16
NONCE_SIZE = 8
HELLO_SIZE = 17
LONGEST_MESSAGE = 1063  # a block of 1024 with every bit frozen, a hello and a tag
LINKED = 0x80  # added to the type of Bob's first message, which then has his proof of the chain
_HEAD_SIZE = const(2)  # a message's type and number
_TYPE_AT = const(0)
_NUMBER_AT = const(1)
_RUNG_AT = const(0)  # from here: where each field begins in the body of a BLOCK or a MORE
_MORE_BITS_AT = const(1)
_COLD_AT = const(1)
_BLOCK_BITS_AT = const(4)
_VERSION = const(0)  # from here: where each field of Alice's hello begins
_FLAGS = const(1)
_EVE = const(3)
_TABLE = const(5)
_NONCE = const(9)
_WINDOW = const(64)  # samples that the monitor judges together, and that a ceiling is for
_PRICED_ATTEMPT = const(5)  # a version 1 Bob demands that every rung can pay for ending at this attempt
# An Alice with no chain yet speaks version 1, which any Bob understands, and offers version 2 in half of her nonce.
_OFFER = b"\xf4\xb9\x76\x32"
_OFFER_AT = const(_NONCE + 4)
_LEAST_SECRET_SIZE = const(16)
_CONFIRMATION_LIMIT = const(3)  # failed confirmations that end an exchange


def _offers_chain(hello: "bytes | bytearray") -> bool:
    return hello[_VERSION] == 2 or hello[_OFFER_AT:HELLO_SIZE] == _OFFER


class Party:
    """One side of the exchange. Keep it from key to key: it remembers the link's rate and the samples it has seen.

    After `start`, do what `action` asks: `feed` a block, `send` a message, or `receive` one; on DONE, `take_key`.
    The peer needs the same table, and the same `incremental`, `psk`, `ideal_source`, `key_size` and `eve_correlation`.

    Args:
        table: A table, or its bytes.
        incremental: Go down the ladder until Bob's check passes, rather than use one rung.
        rung: Alice's rung in one-shot mode.
        psk: No bytes, or 16 to 64 that authenticate every message.
        passive_only: Allow incremental mode with no `psk`, where an active attacker can pose as Alice.
        ideal_source: Trust the samples to be independent and Gaussian, and estimate nothing.
        key_size: 16 to 32 bytes.
        max_blocks: Give up after this many, 255 at most.
        eve_correlation: Of the eavesdropper's samples, in 1/1000.
        chained: Chain each key to the one before, if the peer can.

    Raises:
        DeviceError: OPTIONS, NEEDS_PSK, RUNG, or why the table cannot be used.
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
        chained: bool = False,
    ) -> None:
        self.table = table = table if isinstance(table, Table) else Table(table)
        if not (
            16 <= key_size <= 32
            and 1 <= max_blocks <= 255
            and 0 <= eve_correlation < 1000
            and (ideal_source or table.length >= _WINDOW)
            and (not psk or 16 <= len(psk) <= 64)
        ):
            raise DeviceError(errors.OPTIONS)
        if incremental and not psk and not passive_only:
            raise DeviceError(errors.NEEDS_PSK)
        self.ledger = Ledger(table, eve_correlation)
        self.action = IDLE
        self.native = False  # whether the C library runs it
        if native.module and 0 <= rung <= NEVER:
            from .takeover import take_party

            options = incremental, rung, passive_only, ideal_source, key_size, max_blocks, eve_correlation, chained
            self.native = take_party(self, psk, *options)
            if self.native:
                return
        self._allocate()  # the largest buffers first, while the heap is in few pieces
        self._incremental = incremental
        self._ideal_source = ideal_source
        self._one_shot_rung = rung
        self._tracker = ladder.Tracker(table, ideal_source)
        self._estimate = Estimate()
        may_be_cold = int(incremental)  # a block is cold if nothing is known of the link; see ladder.py
        if not self._can_pay(table.rung_count - 1 if incremental or self.role else rung, may_be_cold):
            raise DeviceError(errors.RUNG)
        self._psk = bytes(psk)
        self._key_size = key_size
        self._max_blocks = max_blocks
        flags = bool(incremental) | bool(ideal_source) << 1 | bool(psk) << 2
        settings = bytes([1, flags, key_size, eve_correlation & 255, eve_correlation >> 8]) + table.id
        self._hello = bytearray(settings + bytes(2 * NONCE_SIZE))  # Alice's, then Bob's nonce
        self._monitor = None
        if not ideal_source:
            from .monitor import Monitor  # only here, to spare the heap

            self._monitor = Monitor()
        self._labels = bytearray(table.length)
        self._derived = bytearray()  # Alice's tag key, Bob's, and the key
        self._extract = Hmac(b"")
        self._last_tag = b""
        self._chained = chained
        self._chain = Chain()
        self._linked = False  # this exchange uses version 2 messages
        self._messages = self._restarts = self._last_sent = self._pending = self._failure = 0
        self._check = self._cold = self._attempts = self._rung = self._rung_before = 0

    def start(self, nonce: bytes = b"") -> None:
        """Begins an exchange and abandons any earlier one.

        Args:
            nonce: Eight random bytes; from `os.urandom` unless given.

        Raises:
            DeviceError: OPTIONS for a nonce of another size.
        """
        nonce = nonce or os.urandom(NONCE_SIZE)
        if len(nonce) != NONCE_SIZE:
            raise DeviceError(errors.OPTIONS)
        self.abandon()
        self._restart_secret()
        at = HELLO_SIZE - NONCE_SIZE * (1 - self.role)
        self._hello[at : at + NONCE_SIZE] = nonce
        self._hello[_VERSION] = 2 if self._chain.bound() else 1
        if self._chained and not self._chain.bound():
            self._hello[_OFFER_AT:HELLO_SIZE] = _OFFER
        self._last_tag = bytes(TAG_SIZE)
        self.ledger.blocks = self.ledger.public_bits = self._messages = self._restarts = self._last_sent = 0
        self.ledger.links = self.ledger.carried_bits = self.ledger.paid_before = 0
        self._linked = False
        self._estimate.clear()
        self.action = RECEIVE if self.role else FEED

    def abandon(self) -> None:
        """Wipes the exchange under way, and a key that was not taken."""
        if self.action > IDLE:
            self._finish(IDLE)

    def add_secret(self, secret: bytes) -> None:
        """Mixes a secret from elsewhere into every later key of a chained party, and abandons an exchange under way.

        Args:
            secret: 16 bytes or more, such as an X25519 secret. The peer must add the same before the same exchange.

        Raises:
            DeviceError: OPTIONS if the party is not chained or the secret is short.
        """
        if not self._chained or len(secret) < _LEAST_SECRET_SIZE:
            raise DeviceError(errors.OPTIONS)
        if IDLE < self.action < DONE:
            self._finish(IDLE)
        self._chain.add_secret(secret)

    def forget_chain(self) -> None:
        """Wipes the chain, added secrets included, and abandons an exchange under way.

        It is the way on after the error CHAIN, and both sides must call it. The next key rests on its own samples.
        """
        if IDLE < self.action < DONE:
            self._finish(IDLE)
        self._chain.link.clear()
        self._chain.next.clear()

    def feed(self, samples: "array[int]", held: "array[int] | None" = None) -> None:
        """Takes a block of new samples, and wipes it.

        Args:
            samples: `table.length` values of 16 bits.
            held: What the front end wrote beside them; None only if there is no front end.

        Raises:
            DeviceError: STATE, or OPTIONS for a wrong block or one without its `held`. Nothing is changed.
        """
        self._expect(FEED)
        if len(samples) != self.table.length or min(samples) < -32768 or max(samples) > 32767:
            raise DeviceError(errors.OPTIONS, "a block is %d samples of 16 bits" % self.table.length)
        estimate = self._estimate
        if self._monitor:
            if (held is not None and len(held) < len(samples)) or self._monitor.lacks_notes(samples, held):
                raise DeviceError(errors.OPTIONS, "a front end's samples must be fed with its `held`")
            self._monitor.assess(self.table, samples, held, self.ledger.ceiling, estimate)
        else:
            estimate.ceiling = self.ledger.ceiling * (self.table.length // _WINDOW)
        self.ledger.blocks += 1
        if estimate.debit < 0 and self.role:
            self._give_up(errors.HEALTH)
        else:  # after a failed health test Alice skips once before she stops, so that Bob uses up his block too
            self._take_block(samples, estimate.debit >= 0 and (estimate.any_spread or plausible(self.table, samples)))
        for i in range(len(samples)):
            samples[i] = 0

    def send(self) -> bytes:
        """Returns the next message. Keep it: if it gets lost, send the same bytes again.

        Raises:
            DeviceError: STATE.
        """
        self._expect(SEND)
        kind = self._pending
        if kind == STOP:
            body = bytes([-self._failure])
        elif kind in (CONFIRM_ALICE, CONFIRM_BOB):
            body = self._confirmation_tag(self.role)
        else:
            kind, body = self._compose(kind)
        at = HELLO_SIZE if self._messages else 0
        proof = self._chain.link.proof(self._hello) if self._messages == 1 and self._linked else b""
        head = bytes([kind | (LINKED if proof else 0), self._messages & 255])
        message = head + self._hello[at : at + self._hello_size()] + proof + body
        if kind != CONFIRM_ALICE and kind < CONFIRM_BOB:
            self._extract.update(head + body)
        if self._psk:
            self._last_tag = self._message_tag(message)
            message += self._last_tag
        self._last_sent = kind
        self._messages += 1
        self.action = RECEIVE
        if kind == MISMATCH:
            self._confirmation_failed()
        elif kind in (CONFIRM_BOB, STOP):
            self._finish(self._failure if kind == STOP else DONE)
        return message

    def receive(self, message: bytes) -> None:
        """Takes any bytes from the link.

        Raises:
            DeviceError: Why the message is refused. The party is as it was, and still waits.
        """
        self._expect(RECEIVE)
        message = bytes(message)
        if len(message) < _HEAD_SIZE:
            raise DeviceError(errors.MESSAGE)
        linked = message[_TYPE_AT] & LINKED if self._messages == 1 and self._chained else 0
        hello_end = _HEAD_SIZE + self._hello_size()
        head, end = hello_end + (PROOF_SIZE if linked else 0), len(message) - (TAG_SIZE if self._psk else 0)
        kind, body = message[_TYPE_AT] - linked, message[head:end]
        self._vet(message, kind, head, end)
        self._last_tag = message[end:]
        at = HELLO_SIZE if self._messages else 0
        self._hello[at : at + hello_end - _HEAD_SIZE] = message[_HEAD_SIZE:hello_end]
        offered = not self._messages and self._chained and _offers_chain(self._hello)
        if offered or (linked and self._chain.choose(self._hello, message[hello_end:head])):
            self._take_link()
        self._messages += 1
        if kind == STOP:
            self._finish(-body[0] if -body[0] in (errors.EXHAUSTED, errors.HEALTH, errors.CHAIN) else errors.PEER)
        elif linked and not self._linked:
            self._give_up(errors.CHAIN)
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
            self._extract.update(message[:_HEAD_SIZE] + body)
            self._hear(kind, body)

    def take_key(self) -> bytes:
        """Returns the key, once.

        Raises:
            DeviceError: STATE if there is none.
        """
        self._expect(DONE)
        key = bytes(memoryview(self._derived)[2 * TAG_SIZE : 2 * TAG_SIZE + self._key_size])
        self._finish(IDLE)
        return key

    def _vet_hello(self, hello: bytes) -> None:
        if hello[_VERSION] not in (1, 2):
            raise DeviceError(errors.VERSION)
        if hello[_TABLE:_NONCE] != self._hello[_TABLE:_NONCE]:
            raise DeviceError(errors.TABLE)
        if hello[_FLAGS:_TABLE] != self._hello[_FLAGS:_TABLE] or (hello[_VERSION] == 2 and not self._chained):
            raise DeviceError(errors.SETTINGS)
        if self._chain.bound() and not _offers_chain(hello):
            raise DeviceError(errors.CHAIN)

    def _vet(self, message: bytes, kind: int, head: int, end: int) -> None:
        if message[_NUMBER_AT] != self._messages & 255:
            raise DeviceError(errors.STALE)
        if len(message) < head:
            raise DeviceError(errors.MESSAGE)
        if not self._messages:
            self._vet_hello(message[_HEAD_SIZE:])
        body = message[head:end]
        if end < head or not (kind == STOP or self._may_follow(kind)) or len(body) != self._body_size(kind, body):
            raise DeviceError(errors.MESSAGE)
        if self._psk and not equal(self._message_tag(message[:end]), message[end:]):
            raise DeviceError(errors.FORGED)
        if self._messages == 1 and not message[_TYPE_AT] & LINKED and self._chain.bound():
            raise DeviceError(errors.CHAIN)
        if kind == CONFIRM_BOB and not equal(self._confirmation_tag(1), body):
            raise DeviceError(errors.CONFIRM)

    def _body_size(self, kind: int, body: bytes) -> int:
        if kind not in (BLOCK, MORE):
            return TAG_SIZE if kind in (CONFIRM_ALICE, CONFIRM_BOB) else int(kind == STOP)
        fixed = _BLOCK_BITS_AT if kind == BLOCK else _MORE_BITS_AT
        if len(body) < fixed:
            return fixed
        above, cold = (NEVER, body[_COLD_AT]) if kind == BLOCK else (self._rung, self._cold)
        if body[_RUNG_AT] >= above or cold > self._incremental:
            raise DeviceError(errors.MESSAGE)
        if not self._can_pay(body[_RUNG_AT], cold):
            raise DeviceError(errors.RUNG)
        return fixed + ((frozen_bits(self.table, above, body[_RUNG_AT]) + 7) >> 3)

    def _expect(self, action: int) -> None:
        if self.action != action:
            raise DeviceError(errors.STATE)

    def _hello_size(self) -> int:
        return 0 if self._messages > 1 else NONCE_SIZE if self._messages else HELLO_SIZE

    def _end_bits(self, cold: int, attempt: int) -> int:
        return ladder.end_bits(self._incremental, self._ideal_source, cold, attempt) if attempt else 0

    def _cost(self, cold: int) -> int:
        """What both sides know that a block will pay."""
        return ladder.check_bits(self.table, cold) + self._end_bits(cold, _PRICED_ATTEMPT) + self.ledger.eve_bits()

    def _can_pay(self, rung: int, cold: int) -> bool:
        return 0 <= rung < self.table.rung_count and self.table.key_bits(rung) > self._cost(cold)

    def _left_after_estimate(self, rung: int) -> int:
        return self.table.key_bits(rung) - self._estimate.loss(self.table.key_bits(rung))

    def _nets_bits(self, rung: int, cold: int) -> bool:
        return self._can_pay(rung, cold) and self._left_after_estimate(rung) > self._cost(cold)

    def _covered(self) -> bool:
        return self.ledger.secret_bits + self.ledger.carried_bits >= 8 * self._key_size

    def _take_link(self) -> None:
        """From here on the exchange is chained, and has what the last key left over."""
        link, ledger = self._chain.link, self.ledger
        self._linked = True
        ledger.carried_bits, ledger.paid_before, ledger.links = (
            link.carried_bits,
            link.paid_bits,
            min(link.keys + 1, 0xFFFF),
        )

    def _queue(self, kind: int) -> None:
        self._pending = kind
        self.action = SEND

    def _give_up(self, reason: int) -> None:
        self._failure = reason
        self._queue(STOP)

    def _next_block(self) -> None:
        if self._estimate.debit < 0:
            self._give_up(errors.HEALTH)
        elif self.ledger.blocks < self._max_blocks:
            self.action = FEED
        else:
            self._give_up(errors.EXHAUSTED)

    def _descend(self, rung: int) -> None:
        self._rung_before = self._rung
        self._rung = rung
        self._attempts += 1
        ending = self._end_bits(self._cold, self._attempts) - self._end_bits(self._cold, self._attempts - 1)
        self.ledger.public_bits += ending + frozen_bits(self.table, self._rung_before, rung)

    def _open_block(self, rung: int, cold: int) -> None:
        self._cold = cold
        self._rung = NEVER
        self._attempts = 0
        self.ledger.public_bits += ladder.check_bits(self.table, cold)
        self._descend(rung)

    def _keep_block(self) -> None:
        self._extract.update(self._labels)
        overhead = ladder.check_bits(self.table, self._cold) + self._end_bits(self._cold, self._attempts)
        bits = self._left_after_estimate(self._rung) - overhead
        # The ceiling is what the channel holds, and the eavesdropper has her share of that too.
        self.ledger.credit(min(bits, self._estimate.ceiling or bits) - self.ledger.eve_bits(), self._estimate.paid_bits)

    def _restart_secret(self) -> None:
        self._extract = Hmac(self._psk)
        wipe(self._derived)
        self.ledger.void()

    def _derive(self) -> None:
        """A chained key also takes in the chain's secret, and leaves the next one."""
        if self._linked:
            self._extract.update(self._chain.link.secret)
        self._derived = hkdf_expand(self._extract.digest(), bytes(self._hello[_EVE:]), 2 + self._linked)
        if self._linked:
            next_secret = memoryview(self._derived)[64:]  # after the two tag keys and the longest key
            self._chain.prepare(next_secret, self.ledger, 8 * self._key_size)
            wipe(next_secret)

    def _confirmation_tag(self, role: int) -> bytes:
        return sha256(self._derived[TAG_SIZE * role : TAG_SIZE * (role + 1)] + self._hello).digest()[:TAG_SIZE]

    def _message_tag(self, message: bytes) -> bytes:
        return hmac(self._psk, b"\xff" + self._last_tag + message)[:TAG_SIZE]

    def _confirmation_failed(self) -> None:
        """Someone passed a check by chance, or a message was altered. All that was gathered is void."""
        self._restart_secret()
        if self.role:
            self._chain.next.clear()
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
        if outcome == DONE and self._linked:
            self._chain.advance()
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
