"""HMAC (RFC 2104) and HKDF-Expand (RFC 5869) on SHA-256, which is all that MicroPython has built in."""

from hashlib import sha256


def _padded(key: bytes, pad: int) -> bytes:
    return bytes(byte ^ pad for byte in key) + bytes([pad]) * (64 - len(key))


class Hmac:
    """For keys of at most 64 bytes. With the salt as its key, this is HKDF-Extract."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._inner = sha256(_padded(key, 0x36))

    def update(self, data: "bytes | bytearray") -> None:
        self._inner.update(data)

    def digest(self) -> bytes:
        return sha256(_padded(self._key, 0x5C) + self._inner.digest()).digest()


def hmac(key: bytes, data: bytes) -> bytes:
    mac = Hmac(key)
    mac.update(data)
    return mac.digest()


def hkdf_expand(prk: bytes, info: bytes, blocks: int) -> bytearray:
    out = bytearray(32 * blocks)
    block = b""
    for i in range(blocks):
        block = out[32 * i : 32 * i + 32] = hmac(prk, block + info + bytes([i + 1]))
    return out


def equal(a: bytes, b: bytes) -> bool:
    """Looks at every byte, wherever the first difference is."""
    difference = len(a) ^ len(b)
    for x, y in zip(a, b):
        difference |= x ^ y
    return not difference


def wipe(secret: "bytearray | memoryview") -> None:
    for i in range(len(secret)):
        secret[i] = 0
