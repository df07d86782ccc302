"""sweep and bench."""

import math
from pathlib import Path
from typing import Any

import click

from ...codegen.formats.errors import InputError
from ..studies import BENCH_PARTS, SWEEP_PRESETS, SWEEP_SCHEMES
from .common import (
    examples,
    json_option,
    micropython_dir_option,
    print_json,
    print_rows,
    toolchain_option,
    worker_options,
)


def _numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    """Values between commas; LOW:HIGH:STEP is a range."""
    values: list[float] = []
    try:
        for part in text.split(",") if text is not None else ():
            low, high, step = (
                [*map(float, part.split(":")), 1.0][:3] if ":" in part else (float(part), float(part), 1.0)
            )
            if not 0 <= (high - low) / step < 10_000:
                raise ValueError
            values += [low + index * step for index in range(math.floor((high - low) / step + 1e-9) + 1)]
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"'{text}' is not a list like 8,64 or a range like 0:30:5") from None
    return values or None


def _whole(values: list[float] | None, default: int) -> list[int]:
    if any(value % 1 for value in values or ()):
        raise InputError("lengths and list sizes are whole numbers")
    return [int(value) for value in values or [default]]


@click.command(
    epilog=examples(
        "sweep --snr-db 0:30:5 --scheme carried,bch -o rates.csv",
        "sweep --list 1,2,4,8,16 --kdr 3e-2 -o lists.csv",
        "sweep --preset figure1 --quick -o figure1.csv",
    )
)
@click.option("--preset", type=click.Choice(SWEEP_PRESETS), help="One of the paper's figures.")
@click.option("--quick", is_flag=True, help="Fewer frames, and fewer points of a preset.")
@click.option("--scheme", help=f"Any of {', '.join(SWEEP_SCHEMES)}.  [default: carried]")
@click.option("--snr-db", metavar="LIST", callback=_numbers, help="[default: 20]")
@click.option("--length", metavar="LIST", callback=_numbers, help="Real samples in a block.  [default: 64]")
@click.option("--list", "lists", metavar="LIST", callback=_numbers, help="[default: 8]")
@click.option("--kdr", metavar="LIST", callback=_numbers, help="[default: 3e-2]")
@click.option("--bdr", metavar="LIST", callback=_numbers)
@click.option("--levels", type=int, help="[default: 8]")
@click.option("--effort", type=float, help="[default: 1]")
@worker_options
@click.option("-o", "--output", metavar="FILE", default="sweep.csv", help="The CSV file; a run resumes from it.")
@click.option("--plot", metavar="FILE", help="[default: the CSV file's name, with .png]")
@json_option
def sweep(
    preset: str | None,
    quick: bool,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    output: str,
    plot: str | None,
    as_json: bool,
    **axes: Any,
) -> None:
    """Draw key rate against SNR, length, list or error limit."""
    from ..studies import points as asked
    from ..studies import sweep as sweeps

    if (preset and any(value is not None for value in axes.values())) or (axes["kdr"] and axes["bdr"]):
        raise InputError("give a preset or your own settings, and either --kdr or --bdr")
    if preset:
        points = asked.preset(preset, quick, seed)
    else:
        schemes = [name.strip() for name in (axes["scheme"] or "carried").lower().split(",")]
        shapes = _whole(axes["length"], 64), axes["snr_db"] or [20.0], _whole(axes["lists"], 8)
        limits = ("bdr", axes["bdr"]) if axes["bdr"] else ("kdr", axes["kdr"] or [3e-2])
        effort = (asked.QUICK_EFFORT if quick else 1.0) if axes["effort"] is None else axes["effort"]
        points = asked.grid(
            schemes, *shapes, *limits, levels=8 if axes["levels"] is None else axes["levels"], effort=effort, seed=seed
        )
    plot = plot or str(Path(output).parent / (Path(output).stem + ".png"))
    if Path(plot).resolve() == Path(output).resolve():
        raise InputError("the results and the plot need a file each: end the output's name in .csv")
    rows = sweeps.sweep(points, output, plot=plot, jobs=jobs, scheduler=scheduler, progress=True)
    if as_json:
        return print_json(None, csv=output, plot=plot, points=rows)
    print_rows(
        [("scheme", "length", "dB", "list", "limit", "key bits", "per complex sample", "measured")]
        + [
            (
                p.scheme,
                p.length,
                f"{p.snr_db:g}",
                p.list_size,
                f"{p.measure} {p.limit:g}",
                f"{row.key_bits:g}",
                f"{row.key_rate:.3f}",
                f"{row.error_rate:.3g}",
            )
            for row in rows
            for p in [row.point]
        ]
    )
    click.echo(f"Wrote {output} and {plot}")


@click.command(epilog=examples("bench", "bench nrf51 --keys 100", "bench host growth"))
@click.argument("parts", nargs=-1, type=click.Choice(BENCH_PARTS), metavar="[PART]...")
@click.option("--keys", type=click.IntRange(1), default=1000, help="Exchanges on each emulated chip.")
@toolchain_option
@micropython_dir_option
@json_option
def bench(parts: tuple[str, ...], keys: int, toolchain: str | None, micropython_dir: str | None, as_json: bool) -> None:
    """Measure speed and size.

    PART is nrf51, nrf52, host, micropython, growth or captures. With none, runs all that are installed.
    """
    from ..studies.bench import bench as run

    figures, skipped = [], {}
    for part in parts or BENCH_PARTS:
        try:
            for figure in run([part], keys, toolchain, micropython_dir):
                figures.append(figure)
                value = f"{figure.value:,.{0 if figure.value >= 100 else 1}f}"
                click.echo(f"{figure.part:12} {figure.name:42} {value:>11} {figure.unit}", err=as_json)
        except InputError as error:
            if parts:
                raise
            skipped[part] = str(error)
            click.echo(f"{part:12} skipped: {error}", err=as_json)
    if as_json:
        print_json(None, figures=figures, skipped=skipped)


COMMANDS = sweep, bench
