"""PicoScenes' .csi files, through csiread."""

from pathlib import Path

import numpy as np

from .isolated import Arrays, parse_apart
from .names import Meaning
from .sheet import Sheet, given, packets, sender_field, subcarriers

_MAGIC = (0x20150315).to_bytes(4, "little")  # after each frame's length
# csiread wants room for the largest frame: tones by antennas by streams. That is much, so frames are read in batches.
_ROOM, _BATCH = (2048, 4, 4), 64
_BASIC = ("Timestamp", "CenterFreq", "MCS", "NumSTS")


def is_picoscenes(data: bytes) -> bool:
    """By the first frame's magic number."""
    return data[4:8] == _MAGIC


def _frame_starts(data: bytes) -> list[int]:
    """Of the frames up to the first that is cut short."""
    starts, at = [], 0
    while is_picoscenes(data[at : at + 8]) and (end := at + 4 + int.from_bytes(data[at : at + 4], "little")) <= len(
        data
    ):
        starts.append(at)
        at = end
    return starts


def _parse(path: str) -> Arrays:
    import csiread

    starts, spectra, batches = _frame_starts(Path(path).read_bytes()), [], []
    for first in range(0, len(starts), _BATCH):
        log = csiread.Picoscenes(None, {"CSI": _ROOM}, if_report=False, bufsize=_BATCH)
        log.seek(path, starts[first], min(_BATCH, len(starts) - first))
        csi, header = log.raw["CSI"], log.raw["StandardHeader"]
        spectra += [frame["CSI"][: frame["Info"]["NumTones"], 0, 0].astype(np.complex64) for frame in csi]
        columns = {"sender": header["Addr2"], "seq": header["Sequence"]} | {k: log.raw["RxSBasic"][k] for k in _BASIC}
        batches.append({key: values.copy() for key, values in columns.items()})
    tones = np.array([len(spectrum) for spectrum in spectra])
    rows = np.flatnonzero(tones == np.bincount(tones[tones > 0]).argmax())
    arrays = {key: np.concatenate([batch[key] for batch in batches])[rows] for key in batches[0]}
    return arrays | {"csi": np.array([spectra[row] for row in rows])}


def read_picoscenes(data: bytes, name: str) -> Sheet:
    """The first antenna pair, in the frames with the usual number of tones."""
    log = parse_apart(_parse, "csiread", data, name, "PicoScenes CSI")
    fields = [
        sender_field(log["sender"]),
        given("Sequence", log["seq"], Meaning.SEQUENCE),
        given("Timestamp", log["Timestamp"], Meaning.TIME, 1e-6),
        *(given(key, log[key], Meaning.CONTEXT) for key in _BASIC[1:]),
    ]
    return packets(name, "PicoScenes", [*fields, *subcarriers(log["csi"])])
