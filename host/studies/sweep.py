"""Key rate against SNR, length, list size or error limit, for any of the schemes."""

from collections.abc import Sequence

from ...codegen.formats.files import StrPath, check_writable
from ..coding import construction, simulation
from ..coding.progress import progress_bar
from ..coding.workers import Workers, workers
from .baselines import Measured, baseline
from .figures import check_plot_path
from .plots import plot_sweep
from .points import Point
from .results import ResultsFile, Row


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


def sweep(
    points: Sequence[Point],
    output: StrPath,
    *,
    plot: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Row]:
    """Measures the points that the CSV file `output` lacks, cheapest first, saving after each. Other rows stay.

    Args:
        points: From `grid` or `preset`.
        output: The CSV file.
        plot: An image file to draw the points in.
        jobs: How many processes to use.
        scheduler: The address of a cluster to use instead.
        progress: Show a progress bar.

    Returns:
        A row for each point, in their order.

    Raises:
        InputError: A file cannot be written, or `output` holds something else.
    """
    check_writable(output)
    if plot:
        check_plot_path(plot)
    results = ResultsFile(output, must_exist=False)
    done = {row.point for row in results.rows}
    missing = sorted((point for point in points if point not in done), key=lambda point: point.cost)
    with workers(jobs, scheduler) as pool, progress_bar(sum(p.cost for p in missing), "sweeping", "", progress) as bar:
        for index, point in enumerate(missing):
            bar.set_description(f"point {index + 1} of {len(missing)}", refresh=False)
            results.add(measure_point(point, pool))
            bar.update(point.cost)
    wanted = {row.point: row for row in results.rows}
    rows = [wanted[point] for point in points]
    if plot:
        plot_sweep(rows, plot)
    return rows
