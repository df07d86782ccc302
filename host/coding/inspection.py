"""What a table holds."""

from dataclasses import dataclass

from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import Table, load_table
from . import orders, theory


@dataclass(frozen=True)
class RungSummary:
    snr_db: float | None  # None on a rung for incremental mode alone
    key_bits: int
    by_level: list[int]


@dataclass(frozen=True)
class Inspection:
    """From `snr_db` on, the fields are those of the rung for that SNR. Levels go from the least significant up."""

    length: int
    levels: int
    polynomial: list[int]
    list: int
    decoder: str
    bytes: int
    checksum: str
    measure: str
    limit: float
    check_bits: int
    rungs: "tuple[RungSummary, ...]"
    snr_db: float
    rung: int
    meets_limit: bool
    key_bits: int
    capacity_bits: float
    key_sets: "tuple[tuple[int, ...], ...]"
    min_weight: "tuple[tuple[int, int] | None, ...]"


def inspect(table: Table | StrPath, snr_db: float | None = None) -> Inspection:
    """Describes a table.

    Args:
        table: A table, its file, or the name of a ready-made one.
        snr_db: Picks the rung; 20 dB, or the nearest that the table covers, unless given.

    Returns:
        The code, its ladder, and the key sets of that rung.

    Raises:
        InputError: The table cannot be read, or the SNR is out of range.
    """
    table = load_table(table)
    snr_db = table.usual_snr_db if snr_db is None else snr_db
    rung = table.rung_at(snr_db)
    sizes = ([len(keys) for keys in table.key_sets(index)] for index in range(table.rung_count))
    return Inspection(
        length=table.length,
        levels=table.levels,
        polynomial=list(table.scheme.polynomial),
        list=table.list,
        decoder=table.scheme.decoder,
        bytes=len(table.data),
        checksum=table.id[::-1].hex(),
        measure=table.measure,
        limit=table.limit,
        check_bits=table.check_bits,
        rungs=tuple(
            RungSummary(step.snr_db, step.key_bits, size) for step, size in zip(table.rungs, sizes, strict=True)
        ),
        snr_db=snr_db,
        rung=rung,
        meets_limit=snr_db >= table.rated_snrs[0],
        key_bits=table.key_bits(rung),
        capacity_bits=round(theory.key_capacity(snr_db) * table.length / 2, 1),
        key_sets=tuple(map(tuple, table.key_sets(rung))),
        min_weight=tuple(
            orders.min_weight(table.length, keys, table.scheme.polynomial) for keys in table.key_sets(rung)
        ),
    )
