"""Intel 5300 and Nexmon files, through csiread. It is C that trusts its input, so it runs in a process of its own."""

import importlib.util
import io
import struct
import subprocess
import sys

import numpy as np

from ...codegen.formats.errors import InputError, missing_extra
from .capture import Capture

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
_NEXMON_HEADERS = 42 + 18  # Ethernet, IP and UDP, then Nexmon's own


def is_intel(data: bytes) -> bool:
    return len(data) > 3 and data[2] in (0xBB, 0xC1) and data[0] < 16


def _parse(path: str, chip: str, bandwidth: str) -> None:
    import csiread

    if chip == "intel":
        capture = csiread.Intel(path, nrxnum=3, ntxnum=3, if_report=False)
        capture.read()
        values = capture.csi[:, :, 0, 0]  # other antenna pairs swap places between the two directions
    else:
        capture = csiread.Nexmon(path, chip, int(bandwidth), if_report=False)
        capture.read()
        values = capture.csi[(capture.core == capture.core[0]) & (capture.spatial == capture.spatial[0])]
    result = io.BytesIO()
    np.save(result, values.astype(np.complex64))
    sys.stdout.buffer.write(result.getvalue())


def read_vendor(data: bytes, path: str) -> Capture:
    """Their packet counters are each receiver's own, so rows pair by their places."""
    if not importlib.util.find_spec("csiread"):
        raise missing_extra(f"reading {path}", "captures")
    kind, chip, bandwidth = "Intel 5300", "intel", 0
    if data.startswith(PCAP_MAGICS):
        kind, packet = "Nexmon", data[40:]
        size = struct.unpack_from("<I" if data[3] == 0xA1 else ">I", data.ljust(40), 32)[0]
        bandwidth = {256: 20, 512: 40, 1024: 80}.get((size - _NEXMON_HEADERS) & ~63, 0)
        chip = _CHIPS.get(int.from_bytes(packet[58:60], "little"), "")
        if packet[42:44] != b"\x11\x11" or not bandwidth or not chip:
            raise InputError(
                f"{path} is a pcap file, but not Nexmon CSI of 20 to 80 MHz from a chip that is known here"
            )
    try:
        command = [sys.executable, "-m", __name__, path, chip, str(bandwidth)]
        values = np.load(io.BytesIO(subprocess.run(command, capture_output=True, check=True, timeout=600).stdout))
    except (subprocess.SubprocessError, ValueError, EOFError) as error:
        raise InputError(f"{path} looks like a file of {kind} CSI, but it is damaged") from error
    return Capture(path, kind, values, np.arange(len(values)), False)


if __name__ == "__main__":
    _parse(*sys.argv[1:])
