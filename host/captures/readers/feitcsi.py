"""FeitCSI's logs, from Intel's AX200 and AX210: a fixed header, then 16-bit parts, for each packet."""

from collections import Counter

import numpy as np

from .names import Meaning
from .sheet import Sheet, given, packets, sender_field, subcarriers

_FIELDS = {
    "size": ("<u4", 0),
    "receivers": ("u1", 46),
    "streams": ("u1", 47),
    "tones": ("<u4", 52),
    "sender": ("6u1", 68),
    "microseconds": ("<u4", 88),
    "rate_flags": ("<u4", 92),
}
_HEADER = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": [kind for kind, _ in _FIELDS.values()],
        "offsets": [offset for _, offset in _FIELDS.values()],
        "itemsize": 272,
    }
)
_POINT_SIZE = 4


def _header_at(data: bytes, at: int) -> np.void | None:
    """The header of a record that is whole, and whose sizes agree."""
    if at + _HEADER.itemsize > len(data):
        return None
    header: np.void = np.frombuffer(data, _HEADER, 1, at)[0]
    size = _POINT_SIZE * int(header["receivers"]) * int(header["streams"]) * int(header["tones"])
    return header if 0 < size == header["size"] and at + _HEADER.itemsize + size <= len(data) else None


def is_feitcsi(data: bytes) -> bool:
    """Whether the first record's sizes agree."""
    return _header_at(data, 0) is not None


def read_feitcsi(data: bytes, name: str) -> Sheet:
    """The first antenna pair, in the packets with the usual number of tones. Pilots are zero, and so left out."""
    records, at = [], 0
    while (header := _header_at(data, at)) is not None:
        records.append((at, int(header["tones"])))
        at += _HEADER.itemsize + int(header["size"])
    tones = Counter(count for _, count in records).most_common(1)[0][0]
    starts = [start for start, count in records if count == tones]
    headers = np.frombuffer(b"".join(data[start : start + _HEADER.itemsize] for start in starts), _HEADER)
    parts = np.array([np.frombuffer(data, "<i2", 2 * tones, start + _HEADER.itemsize) for start in starts])
    fields = [
        sender_field(headers["sender"]),
        given("timestamp", headers["microseconds"], Meaning.TIME, 1e-6),
        given("rate_flags", headers["rate_flags"], Meaning.CONTEXT),
    ]
    sheet = packets(name, "FeitCSI", [*fields, *subcarriers(parts.astype(np.float32).view(np.complex64))])
    if at < len(data):
        sheet.skipped.append((len(records) + 1, "the file is cut short or damaged from this packet on"))
    return sheet
