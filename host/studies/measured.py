"""The cost of the path that users take: readings through the front end, incremental mode, and a pre-shared key."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...codegen.formats.errors import FadekeyError
from ...codegen.formats.table_format import load_table
from ..boards.faults import Faults
from ..exchange.agreement import agree, emulated_clients
from ..exchange.job import Job

_READINGS, _SNR_DB = 1400, 18
# These run as probes come in, and so outside the exchange. The monitor shares the last three, which makes it a bound.
_FRONT_END = "fk_frontend_probe", "fk_centre", "fk_next_note", "fk_divide", "fk_ratio", "fk_octave"
_LEVEL_DB, _SPREAD_DB = -60, 4


def measured_costs(chip: str) -> Iterator[tuple[str, float, str]]:
    """Names, values and units, for independent Gaussian readings at 18 dB on two emulated boards."""
    generator, table = np.random.default_rng(0), load_table("default")
    level = generator.normal(_LEVEL_DB, _SPREAD_DB, _READINGS)
    with tempfile.TemporaryDirectory() as folder, emulated_clients(chip, table, Faults(), 0) as clients:
        paths = [Path(folder, f"{side}.csv") for side in ("alice", "bob")]
        for path in paths:
            np.savetxt(
                path, generator.normal(level, _SPREAD_DB / 10 ** (_SNR_DB / 20)), "%.3f", header="rssi", comments=""
            )
        job = Job(alice=paths[0], bob=paths[1], psk=bytes(range(16)), seed=0)
        result = agree(clients, table, job)
        cost = clients[0].cost()
    if not (result.instructions and cost):
        raise FadekeyError(f"the {chip} boards agreed no key")
    for side in "Bob", "Alice":
        per_key = result.instructions[side.lower()]
        yield f"{side}, a key", per_key, "instructions"
        yield f"{side}, a block", per_key * result.agreed / result.blocks, "instructions"
    yield "messages, a block", result.messages / result.blocks, "messages"
    yield "secret bits, a block", result.secret_bits / result.blocks, "bits"
    front_end = sum(count for name, count in cost.by_function.items() if name in _FRONT_END)
    yield "front end, a block", front_end / result.blocks, "instructions"
