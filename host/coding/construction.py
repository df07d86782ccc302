"""Builds a table: one rated rung for each SNR, nested, with more rungs between and above for incremental mode."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...codegen.formats.errors import InputError
from ...codegen.formats.table_format import Rung, Scheme, Table, pack_table
from ...device.table import HIGHEST_DB, LOWEST_DB, NEVER
from . import orders, taps_from_octal, theory
from .progress import progress_bar
from .sampling import Tally
from .search import WEIGHT_BONUSES, Code, Goal, Orders, Search, promise, with_best
from .workers import Workers, workers

SMALLEST_LIMIT = 1e-7
CONSTRUCTION_STREAM = 1  # the first word of every seed here; `simulate` uses another


PAPER_POLYNOMIAL = taps_from_octal("133")
POLYNOMIALS = tuple(map(taps_from_octal, ("3211", "133", "1131", "4431025")))


def _level_orders(scheme: Scheme, plain_polar: bool, snr_db: float, beta: int, target_bler: float) -> Orders | None:
    if plain_polar:
        capacities = theory.level_capacities(snr_db, scheme.levels)
        return [orders.reliability_order(theory.equivalent_sigma(level), scheme.length) for level in capacities]
    if scheme.decoder == "staged":
        return [orders.algorithm_1(scheme.length, scheme.polynomial, beta, target_bler)] * scheme.levels
    return None


def snr_grid(snr_db: float | tuple[float, float]) -> list[float]:
    low, high = snr_db if isinstance(snr_db, tuple) else (snr_db, snr_db)
    if not LOWEST_DB <= low <= high <= HIGHEST_DB:
        raise InputError(f"the SNR must be from {LOWEST_DB} to {HIGHEST_DB} dB, and a range must rise")
    low, high = math.floor(4 * low) / 4, math.floor(4 * high) / 4  # a table holds quarters of a dB
    return sorted({low, high, *map(float, range(math.ceil(low), math.floor(high) + 1))})


def _with_fillers(scheme: Scheme, rated: dict[float, Code]) -> list[tuple[Code, float | None]]:
    """Fills wide gaps, and goes on to what the luckiest blocks hold at the highest SNR."""
    nothing = np.zeros((scheme.levels, scheme.length), np.bool_)
    step = math.isqrt(9 * scheme.length // 16)  # incremental mode's own
    luckiest = sum(theory.level_capacities(max(rated), scheme.levels)) * scheme.length + 3.5 * math.sqrt(scheme.length)
    step = max(step, math.ceil(luckiest / (NEVER - 10 - 2 * len(rated))))
    ladder: list[tuple[Code, float | None]] = []
    code = nothing
    for snr_db, ceiling in [*sorted(rated.items()), (None, ~nothing)]:
        bits = int(code.sum())
        goal = min(round(luckiest), nothing.size) if snr_db is None else int(ceiling.sum())
        for size in np.linspace(bits, goal, max(round((goal - bits) / step - 0.1), 1) + 1).round().astype(int)[1:]:
            if size > code.sum():
                scores = promise(scheme, round(theory.snr_db_for_capacity(size / scheme.length)), WEIGHT_BONUSES[0])
                code = with_best(code, ceiling, scores, size - int(code.sum()))
                ladder.append((code, snr_db if size == goal else None))
    return ladder


def ladder_table(scheme: Scheme, goal: Goal, rated: dict[float, Code]) -> Table:
    ladder = _with_fillers(scheme, rated)
    ranks = np.full(ladder[0][0].shape, NEVER, np.uint8)
    for rank, (code, _) in reversed(list(enumerate(ladder))):
        ranks[code] = rank
    sizes = [(int(code.sum()), snr_db) for code, snr_db in ladder]
    rungs = [Rung(bits, snr_db, round(theory.snr_db_for_capacity(bits / scheme.length))) for bits, snr_db in sizes]
    return Table(pack_table(scheme, ranks.tobytes(), rungs, goal.measure, goal.limit))


def make_goal(kdr: float | None, bdr: float | None, effort: float) -> Goal:
    limits = [(measure, limit) for measure, limit in (("kdr", kdr), ("bdr", bdr)) if limit is not None]
    if len(limits) != 1:
        raise InputError("give one error limit: either kdr or bdr")
    measure, limit = limits[0]
    if not SMALLEST_LIMIT <= limit <= 0.5:
        raise InputError(f"a {measure.upper()} limit of {limit:g} cannot be verified: use {SMALLEST_LIMIT:g} to 0.5")
    if not 0.01 <= effort <= 100:
        raise InputError(f"the effort must be from 0.01 to 100, not {effort}")
    return Goal(measure, limit, effort)


def with_margin(scheme: Scheme, limit: float) -> Scheme:
    """Wide enough that giving up paths adds only a few percent to the error rate. Longer words stray further."""
    nats = math.log(max(scheme.list_size, 8) / limit) + 2 + 2.3 * max(math.log2(scheme.length) - 6, 0)
    return dataclasses.replace(scheme, margin=math.ceil(nats))


def rate_codes(
    scheme: Scheme,
    snrs: Sequence[float],
    goal: Goal,
    pool: Workers,
    *,
    plain_polar: bool = False,
    polynomials: Sequence[tuple[int, ...]] = (),
    beta: int = 5,
    target_bler: float = 1e-2,
    seed: int = 0,
    progress: bool = False,
) -> tuple[Scheme, dict[float, tuple[Code, Tally]]]:
    """Nested codes for the SNRs at which any meets the goal, with the measurements that accepted them."""
    nothing = np.zeros((scheme.levels, scheme.length), np.bool_)
    # One code is chosen freely and the rest are nested around it, so it stands where most key is made.
    anchor = 2 * (len(snrs) - 1) // 3
    rounds = max(1, round(goal.effort * (6 if scheme.length * scheme.list_size <= 2048 else 3)))
    accepted: dict[float, tuple[Code, Tally]] = {}

    def search_at(snr_db: float) -> Search:
        level_orders = _level_orders(scheme, plain_polar, snr_db, beta, target_bler)
        return Search(scheme, snr_db, goal, (CONSTRUCTION_STREAM, seed, round(4 * snr_db) + 100), pool, level_orders)

    with progress_bar(len(snrs) + rounds, "constructing", "steps", progress) as bar:
        search = search_at(snrs[anchor])
        code = search.first_code()
        bar.update()
        if len(polynomials) > 1 and code.any():
            search.choose_polynomial(code, polynomials)
            scheme = search.scheme
        if search.orders is None:
            code = search.improve(code, nothing, ~nothing, rounds, bar.update)
        elif scheme.length <= 64:  # where a second round is cheap, and one bit is a percent or more
            code = max(search.improve(code, nothing, ~nothing, 1), code, key=np.count_nonzero)
        if result := search.accept(code, nothing):
            accepted[snrs[anchor]] = result
        anchor_code = code = result[0] if result else nothing
        for snr_db in reversed(snrs[:anchor]):
            search = search_at(snr_db)
            result = search.accept(search.improve(code, nothing, code, max(1, rounds // 6)), nothing)
            if not result:
                break
            code, accepted[snr_db] = result[0], result
            bar.update()
        code = anchor_code
        for below, snr_db in itertools.pairwise(snrs[anchor:]):
            search = search_at(snr_db)
            richer = search.improve(search.raised(code, below), code, ~nothing, max(1, rounds // 3))
            if result := search.accept(richer, code):
                code, accepted[snr_db] = result[0], result
            bar.update()
    return scheme, accepted


def construct(
    length: int,
    snr_db: float | tuple[float, float],
    *,
    kdr: float | None = None,
    bdr: float | None = None,
    list_size: int = 8,
    levels: int = 8,
    scheme: str = "mspac",
    decoder: str = "carried",
    polynomial: Sequence[int] | None = None,
    margin: int | None = None,
    beta: int = 5,
    target_bler: float = 1e-2,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Table:
    """A table for one SNR or a (low, high) range. The same seed gives the same table wherever the work runs.

    Args:
        length: Samples in a block: a power of two from 8 to 1024.
        snr_db: One SNR, or the lowest and the highest.
        kdr: The limit on the key disagreement rate. Give this or `bdr`.
        bdr: The limit on the bit disagreement rate.
        list_size: Paths that the decoder follows, 1 to 64.
        levels: Bits in the label of a sample, 1 to 8.
        scheme: "mspac", or "msp" for no convolution.
        decoder: "carried" takes the list from level to level; "staged" takes the best path alone.
        polynomial: The taps of the convolution; chosen unless given.
        margin: Give up paths this many nats behind the best; from the limit unless given.
        beta: Candidates at each step of the paper's Algorithm 1 (staged).
        target_bler: The block error rate that Algorithm 1 aims at (staged).
        effort: More takes longer, and may find another bit.
        seed: Of the simulated channel.
        jobs: How many processes to use.
        scheduler: The address of a cluster to use instead.
        progress: Show a progress bar.

    Returns:
        The table, not yet saved.

    Raises:
        InputError: An argument is out of range, or no code meets the limit.
    """
    goal, snrs = make_goal(kdr, bdr, effort), snr_grid(snr_db)
    if scheme not in ("mspac", "msp") or (scheme == "msp" and polynomial is not None and tuple(polynomial) != (1,)):
        raise InputError("the scheme must be mspac or msp, and msp takes no polynomial")
    if beta < 1 or not 0 < target_bler < 0.5 or seed < 0:
        raise InputError("beta must be at least 1, the target BLER between 0 and 0.5, and the seed not negative")
    if scheme == "msp" or polynomial is not None:
        polynomials: Sequence[tuple[int, ...]] = [(1,) if polynomial is None else tuple(polynomial)]
    else:
        polynomials = [PAPER_POLYNOMIAL] if decoder == "staged" else POLYNOMIALS
    shape = Scheme(length, levels, list_size, polynomials[0], decoder)
    shape = with_margin(shape, goal.limit) if margin is None else dataclasses.replace(shape, margin=margin)
    with workers(jobs, scheduler) as pool:
        shape, accepted = rate_codes(
            shape,
            snrs,
            goal,
            pool,
            plain_polar=scheme == "msp",
            polynomials=polynomials,
            beta=beta,
            target_bler=target_bler,
            seed=seed,
            progress=progress,
        )
    if not accepted:
        raise InputError(
            f"no code of length {length} meets a {goal.measure.upper()} of {goal.limit:g} at {snrs[-1]:g} dB: "
            "raise the limit, the length or the SNR"
        )
    return ladder_table(shape, goal, {snr: code for snr, (code, _) in accepted.items()})
