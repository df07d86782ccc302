"""Text files as people save them."""

import unicodedata

from .errors import InputError

_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CONTAINERS = {b"PK\3\4": "a zip or spreadsheet file", b"\x1f\x8b": "compressed", b"\xd0\xcf\x11": "a spreadsheet"}


def encoding_of(data: bytes) -> str:
    if marked := next((encoding for encoding in _MARKED if data.startswith("\ufeff".encode(encoding))), None):
        return marked
    head = data[:4096]
    if head.count(0) > len(head) // 3:  # UTF-16 without a mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Numbers are the same in every code page, so bytes that are not UTF-8 can only be in titles or log lines."""
    text = data.decode(encoding_of(data), errors="replace").replace("\ufeff", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFKC", text)  # full-width digits and signs become plain ones


def decode_table(data: bytes, name: str) -> str:
    """As `decode_text`, for a file that should be CSV."""
    for magic, kind in _CONTAINERS.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}: unpack it, or save it as CSV")
    return decode_text(data)
