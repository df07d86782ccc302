"""The Atheros CSI Tool's logs, through csiread."""

import struct
from pathlib import Path

import numpy as np

from .isolated import Arrays, parse_apart
from .names import Meaning
from .sheet import Sheet, given, packets, subcarriers

# A record: its length, the time, the CSI's length, the channel, four bytes of status, the tones, six more, and the
# payload's length.
_RECORD = "HQHH4xB6xH"
_STATUS_SIZE = struct.calcsize("<" + _RECORD) - 2
_TONES = (56, 114)  # at 20 and at 40 MHz


def _framing(data: bytes) -> tuple[int, str] | None:
    """Where the first record starts, and the byte order. Later loggers write one byte first, to tell the order."""
    for start in 0, 1:
        for mark, order in ("<", "little"), (">", "big"):
            if len(data) >= start + _STATUS_SIZE + 2:
                size, _, csi, _, tones, payload = struct.unpack_from(mark + _RECORD, data, start)
                if size == _STATUS_SIZE + csi + payload and tones in (0, *_TONES) and csi + payload:
                    return start, order
    return None


def is_atheros(data: bytes) -> bool:
    """Whether the first record's lengths add up."""
    return _framing(data) is not None


def _parse(path: str, order: str) -> Arrays:
    import csiread

    # csiread's own guess at the number of records is too low where they are short.
    data, at, count = Path(path).read_bytes(), 0, 0
    while at < len(data):
        at, count = at + 2 + int.from_bytes(data[at : at + 2], "big" if order == "big" else "little"), count + 1
    log = csiread.Atheros(path, nrxnum=3, ntxnum=3, tones=max(_TONES), if_report=False, bufsize=count)
    log.read(endian=order)
    tones = np.bincount(log.num_tones[log.csi_len > 0]).argmax()
    rows = (log.csi_len > 0) & (log.num_tones == tones)
    columns = {"time": log.timestamp, "channel": log.tx_channel, "rate": log.Rate, "streams": log.nc}
    return {"csi": log.csi[rows, :tones, 0, 0].astype(np.complex64)} | {k: v[rows] for k, v in columns.items()}


def read_atheros(data: bytes, name: str) -> Sheet:
    """The first antenna pair, in the packets of the usual bandwidth."""
    start, order = _framing(data) or (0, "little")
    log = parse_apart(_parse, "csiread", data[start:], name, "Atheros CSI", order)
    fields = [
        given("timestamp", log["time"], Meaning.TIME, 1e-6),
        given("tx_channel", log["channel"], Meaning.CONTEXT),
        given("rate", log["rate"], Meaning.CONTEXT),
        given("nc", log["streams"], Meaning.CONTEXT),
    ]
    return packets(name, "Atheros", [*fields, *subcarriers(log["csi"])])
