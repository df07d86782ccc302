"""Frames on a byte stream: the content and its CRC-32, in COBS, between two zero bytes. As in fk_frame.c."""

from .numbers import checksum

MAX_PAYLOAD = 120
LONGEST_CONTENT = 249  # one COBS run covers it, checksum included


def seal(content: bytes) -> bytes:
    if len(content) > LONGEST_CONTENT:
        raise ValueError("a frame holds at most %d bytes" % LONGEST_CONTENT)
    runs = (content + checksum(content)).split(b"\0")
    return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in runs) + b"\0"


class FrameReader:
    def __init__(self, longest: int = LONGEST_CONTENT) -> None:
        self._encoded = bytearray(longest + 5)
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
            while at < size:
                run = encoded[at]
                encoded[at] = 0
                at += run
            content = bytes(encoded[1 : size - 4])
            if at == size and checksum(content) == encoded[size - 4 : size]:
                return content
        self.bad_frames += size > 0
        return None
