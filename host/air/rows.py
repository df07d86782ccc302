"""Probes as captures that `trace` and `emulate` read."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, check_writable

HEADER = "seq,time_us,channel,rssi"
_BETWEEN_LINKS_US = 1_000_000  # the boards' clocks start anew on each link, so the true gap is not known

ProbeName = tuple[int, int]  # the link's address, and the slot


class Row(NamedTuple):
    time_us: int  # on its link
    channel: int
    dbm: int


def check_folder(folder: StrPath, replacing: bool = False) -> None:
    """Raises InputError now, rather than after the recording, if captures cannot be written there or already are."""
    for path in Path(folder, "alice.csv"), Path(folder, "bob.csv"):
        if path.exists() and not replacing:
            raise InputError(f"{path} exists, and a recording is never written over: name another folder")
    nearest = next(path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write into {folder}: {nearest} is not a folder")
    check_writable(nearest / "alice.csv")


def shared_probes(alice: Mapping[ProbeName, Row], bob: Mapping[ProbeName, Row]) -> list[ProbeName]:
    return [name for name in alice if name in bob]


def capture_text(rows: Mapping[ProbeName, Row], names: Iterable[ProbeName]) -> bytes:
    """The slot is the sequence number. Numbers and times run on from one link to the next."""
    lines, address = [HEADER], None
    first_number = first_time = number = time_us = 0
    for name in names:
        if address is not None and name[0] != address:
            first_number, first_time = number, time_us + _BETWEEN_LINKS_US
        address, row = name[0], rows[name]
        number, time_us = first_number + name[1], first_time + row.time_us
        lines.append(f"{number},{time_us},{row.channel},{row.dbm}")
    return ("\n".join(lines) + "\n").encode()
