"""Frames on a byte stream: the content and its CRC-32, in COBS, between two zero bytes. As in fk_frame.c."""

from .numbers import checksum, const

MAX_PAYLOAD = 120
LONGEST_CONTENT = 249  # of the serial protocol: one COBS run covers it, checksum included
_FULL_RUN = const(254)


def _encode_run(run: bytes) -> bytes:
    """Each piece follows its length plus one. A full piece, unlike any other, has no zero after it."""
    pieces = (run[at : at + _FULL_RUN] for at in range(0, len(run) + 1, _FULL_RUN))
    return b"".join(bytes([len(piece) + 1]) + piece for piece in pieces)


def seal(content: bytes) -> bytes:
    return b"\0" + b"".join(_encode_run(run) for run in (content + checksum(content)).split(b"\0")) + b"\0"


class FrameReader:
    def __init__(self, longest: int = LONGEST_CONTENT) -> None:
        self._encoded = bytearray(longest + 5 + (longest + 4) // _FULL_RUN)
        self.size = 0
        self.bad_frames = 0

    def take(self, byte: int) -> "bytes | None":
        """The content, when `byte` ends a good frame."""
        encoded, size = self._encoded, self.size
        if byte:
            if size < len(encoded):
                encoded[size] = byte
            self.size = min(size, len(encoded)) + 1
            return None
        self.size = at = 0
        if 6 <= size <= len(encoded):
            content = bytearray()
            while at < size:
                run = encoded[at]
                content += encoded[at + 1 : at + run]
                at += run
                if run <= _FULL_RUN and at < size:
                    content.append(0)
            if at == size and checksum(content[:-4]) == content[-4:]:
                return bytes(content[:-4])
        self.bad_frames += size > 0
        return None
