"""Nexmon CSI in pcap files, through csiread."""

import struct

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from .capture import Values
from .foreign import TSHARK
from .isolated import Arrays, parse_apart
from .names import Meaning
from .sheet import Sheet, given, packets, sender_field, subcarriers

PCAP_MAGICS = (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")
# By the chip version in each packet; the two older chips give plain integers, the two newer ones floats.
_CHIPS = {
    0x0001: "4339",
    0x0065: "43455c0",
    0xA5DC: "43455c0",
    0x0003: "4358",
    0xDEAD: "4358",
    0x006A: "4366c0",
    0xE834: "4366c0",
}
_FIRST_SIZE, _FIRST_PACKET = 32, 40  # in a pcap file: the first packet's length, and its bytes
_MAGIC_AT, _CSI_AT = 42, 60  # in a packet: after Ethernet, IP and UDP; and after Nexmon's own header
# The subcarriers that every mode of a bandwidth uses, by the size of the FFT: the least and the greatest distance
# from the carrier. The others hold arbitrary values.
_USED = {64: (1, 26), 128: (2, 58), 256: (2, 122)}
_STATUS_BINS = 3  # the firmware writes 12 bytes of status over the first bins; at 20 MHz, into the guard band
_BINS_IN_20_MHZ = 64
_FRAGMENT_BITS = 4  # below the sequence number, in 802.11's sequence control field


def _parse(path: str, chip: str, bandwidth: str) -> Arrays:
    import csiread

    log = csiread.Nexmon(path, chip, int(bandwidth), if_report=False)
    log.read()
    rows = (log.core == log.core[0]) & (log.spatial == log.spatial[0])
    seconds = log.sec + log.usec * (1e-9 if log.nano else 1e-6)
    columns = {"time": seconds, "sender": log.src_addr, "seq": log.seq, "chanspec": log.chan_spec}
    return {"csi": log.csi[rows].astype(np.complex64)} | {key: values[rows] for key, values in columns.items()}


def usable_bins(values: Values) -> NDArray[np.bool_]:
    """The bins that hold channel, in the FFT's order."""
    bins = values.shape[1]
    distance = np.abs(np.fft.fftfreq(bins, 1 / bins))
    usable = (_USED[bins][0] <= distance) & (distance <= _USED[bins][1])
    if bins > _BINS_IN_20_MHZ:
        usable[:_STATUS_BINS] = False
    sizes = np.nan_to_num(np.abs(values[:4096]))
    if len(sizes) >= 16 and (moving := (values[:4096] != values[0]).any(axis=0)).any():
        usable &= moving  # some chips leave a bin stuck
    # A narrow frame fills only part of a wide capture. The rest is noise, 20 dB or more below it.
    parts = np.median(np.median(sizes, axis=0).reshape(-1, _BINS_IN_20_MHZ), axis=1)
    return np.asarray(usable & np.repeat(10 * parts >= parts.max(), _BINS_IN_20_MHZ))


def read_nexmon(data: bytes, name: str) -> Sheet:
    """The first core and spatial stream. Raises InputError for any other pcap file, with the way to convert it."""
    size = struct.unpack_from(
        "<I" if data[3] == 0xA1 else ">I", data[:_FIRST_PACKET].ljust(_FIRST_PACKET), _FIRST_SIZE
    )[0]
    packet = data[_FIRST_PACKET : _FIRST_PACKET + _CSI_AT]
    bandwidth = {256: 20, 512: 40, 1024: 80}.get((size - _CSI_AT) & ~63, 0)
    chip = _CHIPS.get(int.from_bytes(packet[_CSI_AT - 2 :], "little"), "")
    if packet[_MAGIC_AT : _MAGIC_AT + 2] != b"\x11\x11" or not bandwidth or not chip:
        raise InputError(
            f"{name} is a pcap file, but not Nexmon CSI of 20 to 80 MHz from a chip that is known here; {TSHARK}"
        )
    log = parse_apart(_parse, "csiread", data, name, "Nexmon CSI", chip, bandwidth)
    fields = [
        given("time", log["time"], Meaning.TIME, 1.0),
        sender_field(log["sender"]),
        given("seq", log["seq"].astype(np.int64) >> _FRAGMENT_BITS, Meaning.SEQUENCE),
        given("chanspec", log["chanspec"], Meaning.CONTEXT),
    ]
    return packets(name, "Nexmon", [*fields, *subcarriers(log["csi"], usable_bins(log["csi"]))])
