"""Carries one exchange's messages between two boards, and loads their samples as they ask for them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from ...codegen.formats.errors import FadekeyError
from ...device import errors, party
from .channel import Refusal
from .client import Client, Result

_MESSAGE_NAMES = "unknown block more skip confirm accept enough reject drop confirm mismatch stop".split()  # noqa: SIM905
_MEASURING_PATIENCE = 30.0
_MOST_MESSAGES = 2 * 255 * 24  # more than any honest pair of boards can send


class Feed(Protocol):
    """One side's samples or readings, as little-endian 16-bit integers."""

    def peek(self, count: int) -> bytes: ...
    def skip(self, count: int) -> None: ...


@dataclass(frozen=True)
class Step:
    sender: str
    message: bytes
    instructions: int | None  # since the sender's last message

    @property
    def name(self) -> str:
        kind = self.message[0] & ~party.LINKED
        return _MESSAGE_NAMES[kind if kind <= party.STOP else 0]


@dataclass(frozen=True)
class Exchange:
    alice: Result
    bob: Result
    steps: list[Step]
    failure: str | None
    ran_out: bool  # of samples
    instructions: tuple[int, int] | None  # Alice's and Bob's, from loaded samples to key

    @property
    def mismatched(self) -> bool:
        return bool(self.alice.key and self.bob.key) and self.alice.key != self.bob.key

    @property
    def agreed(self) -> bool:
        return self.failure is None and not self.mismatched


class _OutOfSamples(Exception):
    pass


@dataclass
class Side:
    name: str
    client: Client
    feed: Feed | None  # None where the board measures for itself
    action: int = party.IDLE
    instructions: int = 0
    _reported: int = field(default=0, repr=False)

    def _counted(self, request: Callable[[], tuple[int, bytes]]) -> bytes:
        before = self._spent()
        self.action, message = request()
        self.instructions += self._spent() - before
        return message

    def _spent(self) -> int:
        cost = self.client.cost()
        return cost.instructions if cost else 0

    def _load(self) -> None:
        full = False
        while self.feed and not full:
            values = self.feed.peek(self.client.identity.max_payload // 2)
            taken, full = self.client.load(values)
            self.feed.skip(taken)
            if not values and not full:
                raise _OutOfSamples

    def speak(self, heard: bytes | None) -> Step | None:
        """Starts the exchange, if nothing was heard, or hands a message over; then runs until it answers or ends."""
        if heard is None:
            self.instructions = self._reported = 0
        message = self._counted(self.client.start if heard is None else lambda: self.client.step(heard))
        deadline = time.monotonic() + _MEASURING_PATIENCE
        while not message and self.action == party.FEED:
            if time.monotonic() > deadline and not self.feed:
                raise FadekeyError(f"{self.client.name} has measured no block of samples: is its radio probing?")
            self._load()
            message = self._counted(self.client.step)
            if self.feed and not message:
                raise FadekeyError(f"{self.client.name} took a block of samples and said nothing of it")
        if not message:
            return None
        spent, self._reported = self.instructions - self._reported, self.instructions
        return Step(self.name, message, spent if self.client.cost() else None)

    def finish(self) -> Result:
        before, result = self._spent(), self.client.result()
        self.instructions += self._spent() - before
        return result


def run_exchange(alice: Side, bob: Side) -> Exchange:
    steps: list[Step] = []
    failure, ran_out = None, False
    try:
        bob.speak(None)
        step = alice.speak(None)
        while step and len(steps) < _MOST_MESSAGES:
            steps.append(step)
            step = (bob if step.sender == alice.name else alice).speak(step.message)
        if not alice.action == bob.action == party.DONE:
            failure = errors.cause(min(alice.action, bob.action))
    except Refusal as refusal:
        if refusal.code not in (
            errors.FORGED,
            errors.TABLE,
            errors.SETTINGS,
            errors.VERSION,
            errors.CHAIN,
            errors.CONTEXTS,
        ):
            raise
        raise FadekeyError(f"no key: {errors.cause(refusal.code)}") from refusal
    except _OutOfSamples:
        failure, ran_out = "the samples ran out", True
    results = alice.finish(), bob.finish()
    counted = alice.client.cost() and bob.client.cost()
    return Exchange(*results, steps, failure, ran_out, (alice.instructions, bob.instructions) if counted else None)
