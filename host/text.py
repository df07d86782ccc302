"""Text files as people save them."""

import codecs
import unicodedata

from ..codegen.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, name: str) -> str:
    """Numbers are the same in every code page, so bytes that are not UTF-8 can only be in titles or log lines."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:4096]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:  # UTF-16 without a mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for magic, kind in (
        (b"PK\3\4", "a zip or spreadsheet file"),
        (b"\x1f\x8b", "compressed"),
        (b"\xd0\xcf\x11", "a spreadsheet"),
    ):
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}: unpack it, or save it as CSV")
    text = data.decode(encoding, errors="replace").replace("\ufeff", "")
    return unicodedata.normalize("NFKC", text)  # full-width digits and signs become plain ones
