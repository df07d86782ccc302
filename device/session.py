"""One key, start to finish, over any link that carries messages."""

from . import errors
from .blocks import Blocks
from .errors import DeviceError
from .frames import FrameReader, seal
from .party import DONE, FEED, LONGEST_MESSAGE, RECEIVE, SEND

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any, Protocol

    class Link(Protocol):
        def send(self, message: bytes) -> object: ...
        def receive(self) -> "bytes | None": ...


class StreamLink:
    """Carries messages of any table over a stream of bytes.

    Args:
        stream: A UART, or anything with `write` and a `read(1)` that times out.
    """

    def __init__(self, stream: "Any") -> None:
        self._stream = stream
        self._reader = FrameReader(LONGEST_MESSAGE)

    def send(self, message: bytes) -> None:
        """Writes one message, whole."""
        frame = seal(message)
        while frame:
            frame = frame[self._stream.write(frame) or 0 :]

    def receive(self) -> "bytes | None":
        """Returns the next good message, or None after a time-out."""
        for _ in range(2 * LONGEST_MESSAGE):  # noise must not hold us for ever
            byte = self._stream.read(1)
            if not byte:
                break
            message = self._reader.take(byte[0])
            if message:
                return message
        return None


def agree(
    blocks: Blocks,
    measure: "Callable[[], Sequence[int]]",
    link: "Link",
    patience: int = 30,
    context: "Callable[[], tuple[int, int]] | None" = None,
) -> bytes:
    """Runs one exchange, and sends lost messages again.

    Args:
        blocks: The party and its front end.
        measure: Gives the next probe's readings.
        link: Has `send(message)`, and a `receive()` that gives None on a time-out.
        patience: This many time-outs or refused messages in a row end the exchange.
        context: Gives the context and the time of the probe just measured. A radio that hops must have it.

    Returns:
        The key.

    Raises:
        DeviceError: Why there is none.
    """
    party = blocks.party
    party.start()
    sent = heard = b""
    misses = 0
    while party.action in (FEED, SEND, RECEIVE):
        if party.action == FEED:
            while not blocks.full():
                blocks.push(measure(), *(context() if context else ()))
            blocks.feed()
        elif party.action == SEND:
            sent = party.send()
            link.send(sent)
        else:
            message = link.receive()
            try:
                if not message:
                    raise DeviceError(errors.PEER, "the other side does not answer")
                party.receive(message)
                heard = message
                misses = 0
            except DeviceError:
                misses += 1
                if misses == patience:
                    party.abandon()
                    raise
                if message == heard if party.role else not message:  # Alice repeats herself; Bob answers repeats
                    link.send(sent)
    quiet = 0
    for _ in range(patience * party.role):  # Bob's last word may get lost too
        message = link.receive()
        quiet = 0 if message else quiet + 1
        if message == heard:
            link.send(sent)
        elif message or quiet == 3:
            break
    if party.action != DONE:
        raise DeviceError(party.action)
    return party.take_key()
