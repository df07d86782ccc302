"""What a sweep measures: one point, a grid of them, or the paper's figures."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from ...codegen.formats.errors import InputError
from ...codegen.formats.table_format import Scheme
from ..coding import construction
from ..coding.search import Goal
from . import SWEEP_SCHEMES

MAX_POINTS = 10_000
QUICK_EFFORT = 0.03


@dataclass(frozen=True)
class Point:
    """What is asked. The same point always gives the same result."""

    scheme: str
    length: int
    snr_db: float
    list_size: int
    measure: str
    limit: float
    levels: int = 8
    effort: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.scheme not in SWEEP_SCHEMES:
            raise InputError(f"there is no scheme '{self.scheme}': choose from {', '.join(SWEEP_SCHEMES)}")
        if self.measure not in ("kdr", "bdr") or self.seed < 0:
            raise InputError("the measure must be kdr or bdr, and the seed not negative")
        construction.snr_grid(self.snr_db)
        _ = self.shape  # checks the rest

    @property
    def goal(self) -> Goal:
        kdr, bdr = (self.limit, None) if self.measure == "kdr" else (None, self.limit)
        return construction.make_goal(kdr, bdr, self.effort)

    @property
    def shape(self) -> Scheme:
        polynomial = {"msp": (1,), "mspac": construction.PAPER_POLYNOMIAL}.get(self.scheme, construction.POLYNOMIALS[0])
        decoder = "staged" if self.scheme in ("msp", "mspac") else "carried"
        shape = Scheme(self.length, self.levels, self.list_size, polynomial, decoder)
        return construction.with_margin(shape, self.goal.limit)

    @property
    def cost(self) -> float:
        """Roughly in proportion to its running time."""
        frames = self.goal.events(self.shape) / self.limit
        return frames * self.length * (8 + self.list_size) * {"bch": 0.3, "msp": 1, "mspac": 1}.get(self.scheme, 3)


def grid(
    schemes: Sequence[str],
    lengths: Sequence[int],
    snrs_db: Sequence[float],
    list_sizes: Sequence[int],
    measure: str,
    limits: Sequence[float],
    *,
    levels: int = 8,
    effort: float = 1.0,
    seed: int = 0,
) -> list[Point]:
    """Every combination, each checked.

    Args:
        schemes: Names of schemes.
        lengths: Block lengths.
        snrs_db: SNRs.
        list_sizes: Sizes of the list.
        measure: "kdr" or "bdr".
        limits: Limits on that measure.
        levels: Bits in the label of a sample.
        effort: As for `construct`.
        seed: Of the simulated channel.

    Returns:
        The points for `sweep`, each once.

    Raises:
        InputError: A value is out of range, or there are no points or too many.
    """
    axes = schemes, lengths, snrs_db, list_sizes, limits
    combinations = list(itertools.islice(itertools.product(*axes), MAX_POINTS + 1))
    if not 1 <= len(combinations) <= MAX_POINTS:
        raise InputError(f"a sweep needs 1 to {MAX_POINTS} points")
    points = (
        Point(scheme, length, construction.snr_grid(snr_db)[0], list_size, measure, limit, levels, effort, seed)
        for scheme, length, snr_db, list_size, limit in combinations
    )
    return list(dict.fromkeys(points))


def preset(name: str, quick: bool = False, seed: int = 0) -> list[Point]:
    """The paper's figures. The quick variants have fewer points and wider intervals.

    Args:
        name: "figure1" or "figure2".
        quick: Take the quick variant.
        seed: Of the simulated channel.

    Returns:
        The points for `sweep`.

    Raises:
        InputError: There is no such preset.
    """
    effort = QUICK_EFFORT if quick else 0.4
    if name == "figure1":
        schemes = ["sp", "msp", "mspac", "carried", "bch"]
        lengths, snrs = ([8, 64], range(0, 31, 10)) if quick else ([8, 64, 512], range(0, 31, 5))
        return grid(schemes, lengths, snrs, [64], "bdr", [1e-2], effort=effort, seed=seed)
    if name != "figure2":
        raise InputError(f"there is no preset '{name}': choose figure1 or figure2")
    lengths, limits = ([8, 16, 32, 64], [3e-2, 3e-3]) if quick else ([2**n for n in range(3, 10)], [3e-2, 3e-3, 3e-4])
    return grid(["mspac", "carried"], lengths, [20], [64], "kdr", limits, effort=effort, seed=seed)
