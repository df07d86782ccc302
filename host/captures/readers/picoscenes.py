"""PicoScenes' .csi files, through csiread."""

import itertools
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


def _frame_edges(data: bytes) -> list[int]:
    """Where each frame starts, up to the first that is cut short, and where the last whole one ends."""
    starts, at = [], 0
    while is_picoscenes(data[at : at + 8]) and (end := at + 4 + int.from_bytes(data[at : at + 4], "little")) <= len(
        data
    ):
        starts.append(at)
        at = end
    return [*starts, at]


def _parse(path: str) -> Arrays:
    import csiread

    data, spectra, batches = Path(path).read_bytes(), [], []
    edges, part = _frame_edges(data), Path(f"{path}.part")
    for start, end in itertools.pairwise([*edges[:-1:_BATCH], edges[-1]]):
        part.write_bytes(data[start:end])  # csiread's `seek` reads from the start, wherever it is sent
        log = csiread.Picoscenes(str(part), {"CSI": _ROOM}, if_report=False, bufsize=_BATCH)
        log.read()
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
