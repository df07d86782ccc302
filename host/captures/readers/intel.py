"""The Intel 5300's logs, from the Linux 802.11n CSI Tool, through csiread."""

import numpy as np

from .isolated import Arrays, parse_apart
from .names import Meaning
from .sheet import Sheet, given, packets, subcarriers

_CODES = (0xBB, 0xC1)  # a record of CSI, or of the frame that it came with


def is_intel(data: bytes) -> bool:
    """A record starts with its length, big-endian and below 4,096, and then its code."""
    return len(data) > 3 and data[2] in _CODES and data[0] < 16


def _parse(path: str) -> Arrays:
    import csiread

    log = csiread.Intel(path, nrxnum=3, ntxnum=3, if_report=False)
    log.read()
    # Other antenna pairs swap places between the two directions.
    return {
        "csi": log.csi[:, :, 0, 0].astype(np.complex64),
        "time": log.timestamp_low,
        "rate": log.rate,
        "streams": log.Ntx,
    }


def read_intel(data: bytes, name: str) -> Sheet:
    """The first antenna pair. The log's packet counter is the receiver's own, so it is not a sequence number."""
    log = parse_apart(_parse, "csiread", data, name, "Intel 5300 CSI")
    fields = [
        given("timestamp_low", log["time"], Meaning.TIME, 1e-6),
        given("rate", log["rate"], Meaning.CONTEXT),
        given("Ntx", log["streams"], Meaning.CONTEXT),
    ]
    return packets(name, "Intel 5300", [*fields, *subcarriers(log["csi"])])
