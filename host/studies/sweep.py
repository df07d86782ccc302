"""Key rate against SNR, length, list size or error limit, for any of the schemes."""

import csv
import dataclasses
import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...codegen.errors import InputError
from ...codegen.files import StrPath, check_writable, read_limited, write_file
from ...codegen.table_format import Scheme
from ..choices import SWEEP_SCHEMES
from ..coding import construction, simulation, theory
from ..coding.search import Goal
from ..coding.workers import Workers, workers
from ..figures import check_plot_path
from ..progress import progress_bar
from ..text import decode_text
from .baselines import Measured, baseline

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


@dataclass(frozen=True)
class Row:
    """What was measured. For `incremental`, the bits are the ledger's and the error rate is that of exchanges."""

    point: Point
    key_bits: float
    frames: int
    error_rate: float
    error_low: float
    error_high: float

    @property
    def key_rate(self) -> float:
        """Bits per complex sample."""
        return 2 * self.key_bits / self.point.length


_POINT_FIELDS = dataclasses.fields(Point)
_RESULT_FIELDS = dataclasses.fields(Row)[1:]
_COLUMNS = [field.name for field in (*_POINT_FIELDS, *_RESULT_FIELDS)] + ["key_rate", "capacity", "approximation"]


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
    """Every combination, each checked."""
    axes = schemes, lengths, snrs_db, list_sizes, limits
    combinations = list(itertools.islice(itertools.product(*axes), MAX_POINTS + 1))
    if not 1 <= len(combinations) <= MAX_POINTS or seed < 0 or measure not in ("kdr", "bdr"):
        raise InputError(f"a sweep needs 1 to {MAX_POINTS} points, kdr or bdr limits, and a seed that is not negative")
    points = []
    for scheme, length, snr_db, list_size, limit in combinations:
        if scheme not in SWEEP_SCHEMES:
            raise InputError(f"there is no scheme '{scheme}': choose from {', '.join(SWEEP_SCHEMES)}")
        point = Point(scheme, length, construction.snr_grid(snr_db)[0], list_size, measure, limit, levels, effort, seed)
        points += [point] if point.cost else []
    return list(dict.fromkeys(points))


def preset(name: str, quick: bool = False, seed: int = 0) -> list[Point]:
    """The paper's figures. The quick variants have fewer points and wider intervals."""
    effort = QUICK_EFFORT if quick else 0.4
    if name == "figure1":
        schemes = ["sp", "msp", "mspac", "carried", "bch"]
        lengths, snrs = ([8, 64], range(0, 31, 10)) if quick else ([8, 64, 512], range(0, 31, 5))
        points = grid(schemes, lengths, snrs, [64], "bdr", [1e-2], effort=effort, seed=seed)
        costly = ("sp", 512, 25), ("carried", 512, 25)
        return [point for point in points if (point.scheme, point.length, point.snr_db) not in costly]
    if name != "figure2":
        raise InputError(f"there is no preset '{name}': choose figure1 or figure2")
    lengths, limits = ([8, 16, 32, 64], [3e-2, 3e-3]) if quick else ([2**n for n in range(3, 10)], [3e-2, 3e-3, 3e-4])
    points = grid(["mspac", "carried"], lengths, [20], [64], "kdr", limits, effort=effort, seed=seed)
    return [point for point in points if point.length < 256 or point.limit > 3e-4]  # those cost more than all the rest


def measure_point(point: Point, pool: Workers) -> Row:
    shape, goal = point.shape, point.goal
    result: Measured = 0, None
    if point.scheme in ("sp", "bch"):
        events = 2 * goal.events(shape)
        result = baseline(point.scheme, point.length, point.snr_db, point.list_size, goal, events, point.seed, pool)
    else:
        plain = point.scheme == "msp"
        shape, accepted = construction.rate_codes(shape, [point.snr_db], goal, pool, plain_polar=plain, seed=point.seed)
        for code, tally in accepted.values():
            result = int(code.sum()), tally
            if point.scheme == "incremental":
                table = construction.ladder_table(shape, goal, {point.snr_db: code})
                run = simulation.measure(table, point.snr_db, 10 * goal.events(shape), "incremental", point.seed, pool)
                failures = run.exchange_failures
                return Row(point, run.secret_bits_per_block, run.frames, failures.rate, *failures.interval)
    bits, measured = result
    return (
        Row(point, bits, measured.frames, measured.rate, *measured.interval) if measured else Row(point, 0, 0, 0, 0, 0)
    )


def read_results(path: StrPath) -> list[Row]:
    """The rows of a sweep's CSV file, also after a spreadsheet has saved it again."""
    text = decode_text(read_limited(path, 2**24, "a sweep's results"), str(path))
    lines = [line for line in text.splitlines() if line.strip(" ,;\t")]
    delimiter = next((mark for mark in ";\t" if lines and mark in lines[0]), ",")
    try:
        records = [
            [cell.strip().lower().replace(",", ".") for cell in row] for row in csv.reader(lines, delimiter=delimiter)
        ]
        rows = []
        for record in records[1:]:
            cells = dict(zip(records[0], record, strict=True))
            point = Point(*(field.type(cells[field.name]) for field in _POINT_FIELDS))  # type: ignore[operator]
            rows.append(Row(point, *(field.type(cells[field.name]) for field in _RESULT_FIELDS)))  # type: ignore[operator]
            if point.scheme not in SWEEP_SCHEMES or point.measure not in ("kdr", "bdr") or not point.cost:
                raise ValueError(point.scheme)
            construction.snr_grid(point.snr_db)
        if records and not set(_COLUMNS) <= set(records[0]):
            raise KeyError("header")
    except (KeyError, ValueError, OverflowError, csv.Error) as error:
        raise InputError(f"{path} exists and is not a sweep's results ({error}): name another file") from error
    return rows


def _write_results(path: StrPath, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in rows:
        point = row.point
        approximation = theory.normal_approximation(point.snr_db, point.length, point.limit)
        derived = row.key_rate, theory.key_capacity(point.snr_db), approximation
        results = (getattr(row, field.name) for field in _RESULT_FIELDS)
        numbers = (value if isinstance(value, int) else f"{value:.6g}" for value in (*results, *derived))
        writer.writerow([*dataclasses.astuple(point), *numbers])
    write_file(path, text.getvalue().encode())


def sweep(
    points: Sequence[Point],
    output: StrPath,
    *,
    plot: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Row]:
    """Measures the points that the CSV file `output` lacks, cheapest first, saving after each. Other rows stay."""
    from .plots import plot_sweep

    check_writable(output)
    if plot:
        check_plot_path(plot)
    rows = read_results(output) if Path(output).exists() else []
    done = {row.point for row in rows}
    missing = sorted((point for point in points if point not in done), key=lambda point: point.cost)
    with workers(jobs, scheduler) as pool, progress_bar(sum(p.cost for p in missing), "sweeping", "", progress) as bar:
        for index, point in enumerate(missing):
            bar.set_description(f"point {index + 1} of {len(missing)}", refresh=False)
            rows.append(measure_point(point, pool))
            _write_results(output, rows)
            bar.update(point.cost)
    wanted = {row.point: row for row in read_results(output)}
    rows = [wanted[point] for point in points]
    if plot:
        plot_sweep(rows, plot)
    return rows
