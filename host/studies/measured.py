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
# These run as probes come in, so an exchange's count lacks them. The monitor shares the last three, and its calls
# of those count twice.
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
        costs = {side: cost for side, client in zip(("Alice", "Bob"), clients, strict=True) if (cost := client.cost())}
    if not (result.instructions and costs):
        raise FadekeyError(f"the {chip} boards agreed no key")
    front_ends = {side: sum(cost.by_function[name] for name in _FRONT_END) for side, cost in costs.items()}
    for side in "Bob", "Alice":
        spent = result.instructions[side.lower()] * result.agreed + front_ends[side]
        yield f"{side}, a key", spent / result.agreed, "instructions"
        yield f"{side}, a block", spent / result.blocks, "instructions"
    yield "of which the front end", max(front_ends.values()) / result.blocks, "instructions"
    yield "messages, a block", result.messages / result.blocks, "messages"
    yield "secret bits, a block", result.secret_bits / result.blocks, "bits"
