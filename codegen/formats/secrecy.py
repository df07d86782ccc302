"""The two settings that say who the attacker is: the pre-shared key, and an eavesdropper's correlation."""

import math
import re

from .errors import InputError
from .files import StrPath, read_limited
from .text import decode_text

MIN_PSK_SIZE, MAX_PSK_SIZE = 16, 64


def per_mille(correlation: float) -> int:
    """Rounded up, in the eavesdropper's favour."""
    if not 0 <= correlation <= 0.999:
        raise InputError(f"the eavesdropper's correlation must be from 0 to 0.999, not {correlation}")
    return math.ceil(round(1000 * correlation, 6))


def check_psk(psk: bytes) -> None:
    if psk and not MIN_PSK_SIZE <= len(psk) <= MAX_PSK_SIZE:
        raise InputError(f"a pre-shared key must have {MIN_PSK_SIZE} to {MAX_PSK_SIZE} bytes, not {len(psk)}")


def _as_text(data: bytes) -> str | None:
    """None for raw bytes. Sixteen random ones pass for text about once in ten million."""
    text = decode_text(data).strip(" \t\r\n\0\x1a")
    return text if re.fullmatch(r"[ -~\t\r\n]+", text) else None


def load_psk(path: StrPath) -> bytes:
    """From hexadecimal digits, one line of other text, or raw bytes. A text gives one key however it was saved.

    Args:
        path: The file.

    Returns:
        The pre-shared key, of 16 to 64 bytes.

    Raises:
        InputError: The file cannot be read, or holds no usable key.
    """
    return read_secret(path, "a pre-shared key")


def read_secret(path: StrPath, what: str) -> bytes:
    """As `load_psk`, for any secret of that size. Errors call it `what`."""
    secret = read_limited(path, 1024, what)
    if text := _as_text(secret):
        digits = re.sub(r"\s|:|^0[xX]", "", text)
        if len(digits) >= 2 * MIN_PSK_SIZE and re.fullmatch("[0-9a-fA-F]+", digits):
            if len(digits) % 2:
                raise InputError(f"{path} has {len(digits)} hexadecimal digits: one is missing or extra")
            secret = bytes.fromhex(digits)
        elif len(text.splitlines()) > 1:
            raise InputError(f"{path} has several lines of text: it must hold {what} alone")
        else:
            secret = text.encode()
    if not MIN_PSK_SIZE <= len(secret) <= MAX_PSK_SIZE or len(set(secret)) == 1:
        raise InputError(f"{path}: {what} must be 16 to 64 random bytes, raw or in hexadecimal")
    return secret
