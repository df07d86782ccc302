"""Monte Carlo of a table on the paper's source, with the board's own arithmetic."""

import math
from dataclasses import dataclass

import numpy as np

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import Table, load_table
from ...device import ladder
from . import MODES, engine
from .engine import Bytes, Counts
from .progress import progress_bar
from .sampling import Seed, Tally, gaussian_frames
from .workers import Workers, workers

SIMULATION_STREAM = 2  # construction never draws from this one
_KEY_BITS, _BLOCK_LIMIT, _CONFIRMATION_LIMIT = 128, 64, 3


@dataclass(frozen=True)
class Simulation:
    """`kdr` and `bdr` are the paper's measures for the rung that the SNR selects: per block, without the check."""

    snr_db: float
    mode: str
    frames: int
    key_bits: int
    kdr: float
    kdr_interval: tuple[float, float]
    bdr: float
    bdr_interval: tuple[float, float]
    secret_bits_per_block: float
    secret_bits_interval: tuple[float, float]
    round_trips_per_block: float
    exchanges: int  # for 128-bit keys, over the same blocks
    failed_exchanges: int

    @property
    def exchange_failures(self) -> Tally:
        return Tally(max(self.exchanges, 1), self.failed_exchanges, self.failed_exchanges)


def _settle(earned: Counts, outcomes: Bytes) -> tuple[Counts, int, int]:
    """Plays the blocks through exchanges. A false pass of the check voids all that its exchange had gathered."""
    earned = np.where(outcomes == engine.KEPT, earned, -earned)
    credit = np.maximum(earned, 0)
    exchanges = failed = blocks = restarts = balance = first = 0
    spoiled = False
    for at, bits in enumerate(earned.tolist()):
        blocks, balance, spoiled = blocks + 1, balance + abs(bits), spoiled or bits < 0
        covered = balance >= _KEY_BITS
        if not covered and blocks < _BLOCK_LIMIT:
            continue
        agreed = covered and not spoiled
        if not agreed:
            credit[first : at + 1] = 0
            restarts += 1
        if agreed or restarts == _CONFIRMATION_LIMIT or blocks == _BLOCK_LIMIT:
            exchanges, failed, blocks, restarts = exchanges + 1, failed + (not agreed), 0, 0
        balance, first, spoiled = 0, at + 1, False
    return credit, exchanges, failed


def _run_chunk(data: bytes, snr_db: float, mode: str, seed: Seed, frames: int) -> tuple[Tally, Tally, Tally, list[int]]:
    table = Table(data)
    rung = table.rung_at(snr_db)
    samples = gaussian_frames(seed, frames, table.length, snr_db)
    wrong_bits, _, outcomes = engine.run_one_shot(data, rung, table.channel(rung, False), samples, mode == "one-shot")
    if mode == "one-shot":
        net = max(table.key_bits(rung) - table.check_bits - ladder.end_bits(False, True, 0), 0)
        earned, round_trips = np.where(outcomes == engine.DROPPED, 0, net).astype(np.int32), frames
    else:
        earned, attempts, outcomes = engine.run_incremental(table, samples)
        round_trips = int(attempts.sum())
    credit, exchanges, failed = _settle(earned, outcomes)
    tallies = (Tally.of(values, frames) for values in (wrong_bits > 0, wrong_bits / table.key_bits(rung), credit))
    return next(tallies), next(tallies), next(tallies), [round_trips, exchanges, failed]


def measure(
    table: Table, snr_db: float, frames: int, mode: str, seed: int, pool: Workers, progress: bool = False
) -> Simulation:
    if mode not in MODES:
        raise InputError(f"the mode must be one-shot or incremental, not {mode}")
    if not 1 <= frames <= 10**11 or seed < 0:
        raise InputError("the number of frames must be from 1 to 1e11, and the seed not negative")
    key_bits = table.key_bits(table.rung_at(snr_db))
    chunk = max(2**17 // table.length, 1000 if mode == "incremental" else 0)  # each chunk is a link that starts cold
    tasks = (
        (table.data, snr_db, mode, (SIMULATION_STREAM, seed, start), min(chunk, frames - start))
        for start in range(0, frames, chunk)
    )
    keys, bits, secret, counts = Tally(), Tally(), Tally(), np.zeros(3, np.int64)
    with progress_bar(frames, "simulating", "frames", progress) as bar:
        for part in pool.map(_run_chunk, tasks):
            keys, bits, secret, counts = keys + part[0], bits + part[1], secret + part[2], counts + part[3]
            bar.update(part[0].frames)
    margin = 1.96 * math.sqrt(max(secret.squares / frames - secret.rate**2, 0) / frames)
    round_trips, exchanges, failed = map(int, counts)
    return Simulation(
        snr_db=snr_db,
        mode=mode,
        frames=frames,
        key_bits=key_bits,
        kdr=keys.rate,
        kdr_interval=keys.interval,
        bdr=bits.rate,
        bdr_interval=bits.interval,
        secret_bits_per_block=secret.rate,
        secret_bits_interval=(max(secret.rate - margin, 0.0), secret.rate + margin),
        round_trips_per_block=round_trips / frames,
        exchanges=exchanges,
        failed_exchanges=failed,
    )


def simulate(
    table: Table | StrPath,
    snr_db: float | None = None,
    *,
    frames: int = 20_000,
    mode: str = "one-shot",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Simulation:
    """Error rates and secret bits per block. The SNR defaults to 20 dB, or the nearest that the table covers.

    Args:
        table: A table, its file, or the name of a ready-made one.
        snr_db: Of the simulated channel.
        frames: Blocks to simulate.
        mode: "one-shot" or "incremental".
        seed: Of the simulated channel.
        jobs: How many processes to use.
        scheduler: The address of a cluster to use instead.
        progress: Show a progress bar.

    Returns:
        The rates, with their intervals.

    Raises:
        InputError: The table cannot be read, or an argument is out of range.
    """
    table = load_table(table)
    with workers(jobs, scheduler) as pool:
        return measure(table, table.usual_snr_db if snr_db is None else snr_db, frames, mode, seed, pool, progress)
