"""Writes tables as bytes, and gives the host a fuller view of them than a board needs."""

import functools
import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

from ... import tables
from ...device import table as device
from ...device.errors import DeviceError
from ...device.table import HEADER_SIZE, HIGHEST_DB, LOWEST_DB, NEVER
from ..build.lookups import SAMPLE_UNIT
from .errors import InputError
from .files import StrPath, read_limited, write_file

MAX_TABLE_SIZE = HEADER_SIZE + 258 + 8 * 1024 + 4 * 255 + 4
USUAL_SNR_DB = 20.0


@dataclass(frozen=True)
class Rung:
    key_bits: int
    snr_db: float | None  # from which it meets the error limit; None on a rung for incremental mode alone
    incremental_snr_db: int  # what Bob's LLRs assume when incremental mode tries it


@dataclass(frozen=True)
class Scheme:
    """All of a code but its key sets."""

    length: int
    levels: int = 8
    list_size: int = 8
    polynomial: tuple[int, ...] = (1, 0, 1, 1, 0, 1, 1)
    decoder: str = "carried"
    margin: int = 24  # in nats: the decoder gives up a path that is this far behind the best

    def __post_init__(self) -> None:
        if self.length not in [2**stages for stages in range(3, 11)]:
            raise InputError(f"the length must be a power of two from 8 to 1024, not {self.length}")
        if not 1 <= self.levels <= 8:
            raise InputError(f"the number of levels must be from 1 to 8, not {self.levels}")
        if not 1 <= self.list_size <= 64:
            raise InputError(f"the list size must be from 1 to 64, not {self.list_size}")
        if not 1 <= len(self.polynomial) <= 30 or set(self.polynomial) - {0, 1} or not self.polynomial[0]:
            raise InputError("the polynomial must have 1 to 30 taps, each 0 or 1, and begin with 1")
        if not 1 <= self.margin <= 255:
            raise InputError(f"the margin must be from 1 to 255 nats, not {self.margin}")
        if self.decoder not in ("carried", "staged"):
            raise InputError(f"the decoder must be carried or staged, not {self.decoder}")

    @property
    def check_bits(self) -> int:
        """A wrong list passes the check about once in 512 attempts; confirmation catches those."""
        return max(11, 9 + math.ceil(math.log2(self.list_size)))


def polynomial_mask(taps: Sequence[int]) -> int:
    return sum(tap << delay for delay, tap in enumerate(taps))


@functools.cache
def cell_edges(levels: int) -> tuple[int, ...]:
    """The upper half of the equiprobable thresholds, between 0 and a closing 32767."""
    cells = 2**levels
    return (*(round(SAMPLE_UNIT * NormalDist().inv_cdf(cell / cells)) for cell in range(cells // 2, cells)), 32767)


def seal(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "little")


def pack_table(scheme: Scheme, ranks: bytes, rungs: Sequence[Rung], measure: str = "kdr", limit: float = 0.0) -> bytes:
    """`ranks` gives, level by level, the first rung on which each bit channel is key."""
    flags = (scheme.decoder == "staged") | (measure == "bdr") << 1
    body = b"FKTB" + bytes([1, scheme.length.bit_length() - 1, scheme.levels, scheme.list_size, flags])
    body += struct.pack("<BBB", scheme.check_bits, len(rungs), scheme.margin)
    body += struct.pack("<II", polynomial_mask(scheme.polynomial), round(limit * 1e9))
    body += b"".join(struct.pack("<H", edge) for edge in cell_edges(scheme.levels)) + ranks
    for rung in rungs:
        needed = NEVER if rung.snr_db is None else math.floor(4 * (rung.snr_db - LOWEST_DB))
        assumed = min(max(rung.incremental_snr_db, LOWEST_DB), HIGHEST_DB) - LOWEST_DB
        body += struct.pack("<HBB", rung.key_bits, needed, assumed)
    return seal(body)


class Table(device.Table):
    """A checked table."""

    def __init__(self, data: bytes, name: str = "table") -> None:
        try:
            super().__init__(data)
        except DeviceError as error:
            raise InputError(f"{name}: {error}") from error
        if tuple(self.edge(i) for i in range(self.half + 1)) != cell_edges(self.levels):
            raise InputError(f"{name}: the table's thresholds are not equiprobable, so its keys would be weak")
        self.name = name
        self.measure = "bdr" if data[8] & 2 else "kdr"
        self.limit = int.from_bytes(data[16:20], "little") / 1e9
        taps = tuple(self.polynomial >> delay & 1 for delay in range(self.polynomial.bit_length()))
        decoder = "staged" if self.staged else "carried"
        self.scheme = Scheme(self.length, self.levels, self.list, taps, decoder, self.margin)
        self.rungs = [
            Rung(bits, None if needed == NEVER else needed / 4 + LOWEST_DB, assumed + LOWEST_DB)
            for bits, needed, assumed in struct.iter_unpack("<HBB", data[self.rungs_at : -4])
        ]
        self.rated_snrs = sorted(rung.snr_db for rung in self.rungs if rung.snr_db is not None)
        if not self.rated_snrs:
            raise InputError(f"{name}: the table is damaged: no rung has an SNR")

    @classmethod
    def from_key_sets(cls, scheme: Scheme, key_sets: Sequence[Sequence[int]], snr_db: float) -> "Table":
        """A table of one rung, for measuring a code that was made elsewhere."""
        ranks = bytes(0 if index in keys else NEVER for keys in map(set, key_sets) for index in range(scheme.length))
        return cls(pack_table(scheme, ranks, [Rung(ranks.count(0), snr_db, round(snr_db))]))

    @property
    def usual_snr_db(self) -> float:
        """20 dB, or the nearest SNR that the table covers."""
        return min(max(USUAL_SNR_DB, self.rated_snrs[0]), self.rated_snrs[-1])

    def rung_at(self, snr_db: float) -> int:
        """The best rung that meets the limit at this SNR; below the table's range, the sturdiest rated one."""
        if not -100 <= snr_db <= 100:
            raise InputError(f"the SNR must be between -100 and 100 dB, not {snr_db}")
        return self.rung_for_snr(math.floor(4 * max(snr_db, self.rated_snrs[0])))

    def key_sets(self, rung: int) -> list[list[int]]:
        starts = range(self.ranks_at, self.rungs_at, self.length)
        return [[index for index in range(self.length) if self.data[at + index] <= rung] for at in starts]

    def save(self, path: StrPath) -> None:
        write_file(path, self.data)


def load_table(source: "Table | StrPath") -> Table:
    """A table from a file or, if there is no such file, by the name of a ready-made one.

    Args:
        source: A path or a name; or a table, which is returned as it is.

    Returns:
        The checked table.

    Raises:
        InputError: There is no such table, or it is damaged.
    """
    if isinstance(source, Table):
        return source
    path = Path(source)
    if str(source) in tables.RECIPES and not path.is_file():
        path = Path(tables.__file__).with_name(f"{source}.fkt")
    elif not path.exists():
        raise InputError(f"{source} is neither a file nor a ready-made table ({', '.join(tables.RECIPES)})")
    return Table(read_limited(path, MAX_TABLE_SIZE, "a table"), str(source))
