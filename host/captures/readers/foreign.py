"""Formats that are known but not read, each with the way to convert it."""

from ....codegen.formats.errors import InputError

TSHARK = (
    "for signal strengths, run tshark -r FILE -T fields -e frame.time_epoch -e wlan.ta -e wlan.seq "
    "-e radiotap.dbm_antsignal"
)
_PICKLE = "a Python pickle, which could run any code and is never opened: save its arrays with numpy.savez"
_FORMATS = {
    b"\x0a\x0d\x0d\x0a": f"a pcapng file: for Nexmon CSI, convert it with editcap -F pcap; {TSHARK}",
    b"btsnoop\0": "a Bluetooth snoop log: export its RSSI with tshark -T fields -e bthci_evt.rssi",
    b"PAR1": "a Parquet file: save it as CSV",
    b"ARROW1": "an Arrow or Feather file: save it as CSV",
    b"SQLite format 3": "an SQLite database: export its table as CSV",
    b"#ROSBAG": "a ROS bag: export its topic as CSV",
    b"TDSm": "a LabVIEW TDMS file: export it as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"Rar!\x1a": "a RAR archive: unpack it",
    b"\xfd7zXZ": "compressed with xz: unpack it",
    b"BZh9": "compressed with bzip2: unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it",
    b"# Created by Octave": "in Octave's own text format: save it with save -v7",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def refuse_foreign(data: bytes, name: str) -> None:
    """Raises InputError if the file is in one of these formats."""
    for magic, advice in _FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {advice}")
