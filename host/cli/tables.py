"""construct, inspect, simulate and generate."""

from typing import TYPE_CHECKING, Any

import click

from ..coding import MODES, taps_from_octal
from .common import examples, json_option, micropython_dir_option, print_json, print_rows, worker_options

if TYPE_CHECKING:
    from ..coding.inspection import Inspection


def _snr_or_range(context: click.Context, parameter: click.Parameter, text: str) -> float | tuple[float, float]:
    low, colon, high = text.partition(":")
    try:
        return (float(low), float(high)) if colon else float(low)
    except ValueError:
        raise click.BadParameter(f"'{text}' is neither a number nor LOW:HIGH") from None


def _taps(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    try:
        if text is None or "," in text:
            return None if text is None else tuple(map(int, text.split(",")))
        return taps_from_octal(text)
    except ValueError:
        raise click.BadParameter(f"'{text}' is neither octal, like 133, nor taps, like 1,0,1,1") from None


def _show(name: str, table: "Inspection", as_json: bool, all_rungs: bool = False) -> None:
    if as_json:
        return print_json(table)
    rated = [rung for rung in table.rungs if rung.snr_db is not None]
    limit = f"{table.measure.upper()} at most {table.limit:g}"
    octal = f"{int(''.join(map(str, table.polynomial)), 2):o}"
    click.echo(f"{name}: {table.bytes} bytes, checksum {table.checksum}")
    print_rows(
        [
            ("code", f"length {table.length}, {table.levels} levels, polynomial {octal} (octal)"),
            ("decoder", f"{table.decoder}, list {table.list}, check of {table.check_bits} bits"),
            (
                "ladder",
                f"{len(table.rungs)} rungs, {limit} from {rated[0].snr_db:g} dB up",
            ),
        ]
    )
    caveat = "" if table.meets_limit else "; this SNR is too low for the table's error limit"
    click.echo(
        f"At {table.snr_db:g} dB: {table.key_bits} key bits a block, of a capacity of {table.capacity_bits:g}{caveat}"
    )
    levels = zip(table.key_sets, table.min_weight, strict=True)
    print_rows(
        [("level", "key bits", "least row weight", "words of that weight")]
        + [(level, len(keys), *(weight or ("-", "-"))) for level, (keys, weight) in enumerate(levels, 1)]
    )
    if all_rungs:
        rows = [
            (at, "-" if rung.snr_db is None else f"{rung.snr_db:g}", rung.key_bits, rung.by_level)
            for at, rung in enumerate(table.rungs)
        ]
        print_rows([("rung", "from dB", "key bits", "by level"), *rows])


@click.command(
    epilog=examples(
        "construct --length 64 --snr-db 20 --kdr 3e-2 -o mine.fkt",
        "construct --length 64 --snr-db 0:30 --kdr 3e-3 -o ladder.fkt",
        "construct --length 64 --snr-db 20 --bdr 1e-2 --list 64 --decoder staged -o paper.fkt",
    )
)
@click.option("--length", type=int, required=True, help="Real samples in a block: a power of two, 8 to 1024.")
@click.option("--snr-db", metavar="S|LO:HI", required=True, callback=_snr_or_range, help="One SNR, or a range.")
@click.option("--kdr", type=float, help="Limit on the share of blocks with any wrong key bit.")
@click.option("--bdr", type=float, help="Limit on the share of wrong key bits.")
@click.option("--list", "list_size", type=int, default=8, help="Paths in the decoder, 1 to 64.")
@click.option("--levels", type=int, default=8, help="Bits of each sample's label, 1 to 8.")
@click.option("--scheme", type=click.Choice(["mspac", "msp"]), default="mspac", help="PAC or plain polar codes.")
@click.option("--decoder", type=click.Choice(["carried", "staged"]), default="carried", help="staged is the paper's.")
@click.option("--polynomial", callback=_taps, help="In octal (133) or as taps (1,0,1,1,0,1,1).  [default: measured]")
@click.option("--margin", type=int, help="Give up paths this many nats behind the best.  [default: from the limit]")
@click.option("--beta", type=int, default=5, help="Candidates at each step of Algorithm 1 (staged).")
@click.option("--target-bler", type=float, default=1e-2, help="Of Algorithm 1 (staged).")
@click.option("--effort", type=float, default=1.0, help="More takes longer, and may find another bit.")
@worker_options
@click.option("-o", "--output", metavar="FILE", required=True)
@json_option
def construct(output: str, as_json: bool, **recipe: Any) -> None:
    """Build a table."""
    from ...codegen.formats.files import check_writable
    from ..coding import construction
    from ..coding.inspection import inspect

    check_writable(output)
    table = construction.construct(**recipe, progress=True)
    table.save(output)
    _show(output, inspect(table), as_json)


@click.command("inspect", epilog=examples("inspect default --snr-db 12", "inspect mine.fkt --rungs"))
@click.argument("table")
@click.option("--snr-db", type=float, help="[default: 20, or the nearest that the table covers]")
@click.option("--rungs", is_flag=True, help="List the whole ladder.")
@json_option
def inspect_table(table: str, snr_db: float | None, rungs: bool, as_json: bool) -> None:
    """Show a table and its rung for an SNR.

    TABLE is a file, or default, small or long.
    """
    from ..coding.inspection import inspect

    _show(table, inspect(table, snr_db), as_json, rungs)


@click.command(epilog=examples("simulate default --snr-db 15", "simulate default --mode incremental --frames 100000"))
@click.argument("table")
@click.option("--snr-db", type=float, help="[default: 20, or the nearest that the table covers]")
@click.option("--frames", type=int, default=20_000, help="Blocks to simulate.")
@click.option("--mode", type=click.Choice(MODES), default=MODES[0])
@worker_options
@json_option
def simulate(table: str, as_json: bool, **settings: Any) -> None:
    """Measure a table with the board's own arithmetic."""
    from ..coding import simulation

    run = simulation.simulate(table, **settings, progress=True)
    if as_json:
        return print_json(run)
    click.echo(f"{table} at {run.snr_db:g} dB, {run.mode}, {run.frames:,} blocks of the paper's ideal source")
    print_rows(
        [
            ("key bits a block", f"{run.key_bits} on the one-shot rung"),
            ("KDR", "{:.3g} (95%: {:.3g} to {:.3g})".format(run.kdr, *run.kdr_interval)),
            ("BDR", "{:.3g} (95%: {:.3g} to {:.3g})".format(run.bdr, *run.bdr_interval)),
            (
                "secret bits a block",
                "{:.1f} (95%: {:.1f} to {:.1f})".format(run.secret_bits_per_block, *run.secret_bits_interval),
            ),
            ("round trips a block", f"{run.round_trips_per_block:.2f}"),
            ("failed exchanges", f"{run.failed_exchanges:,} of {run.exchanges:,}"),
        ]
    )


_NEXT_STEPS = {
    "c": "cmake -S {0} -B {0}/build",
    "micropython": "mpremote mip install {0}/package.json",
    "arduino": "move it into your sketchbook's libraries folder, and open its example EspNowKey",
    "platformio": "fill in src/settings.h in {0}/examples/espnow_key, and run pio run there",
    "esp-idf": "fill in main/settings.h in {0}/examples/espnow_key, and run idf.py build there",
    "zephyr": "fill in src/settings.h in {0}/samples/espnow_key, and run west build there",
}


@click.command(
    epilog=examples(
        "generate default --format c -o fadekey-c",
        "generate default --format esp-idf -o components/fadekey",
        "generate small --format micropython -o pkg",
        "generate default --format micropython --native armv6m --micropython-dir micropython -o pkg",
    )
)
@click.argument("table")
@click.option("--format", "language", type=click.Choice(list(_NEXT_STEPS)), required=True)
@click.option("--profile", metavar="FILE", help="A front-end profile to include.")
@click.option("--alice-only", is_flag=True, help="Leave out the decoder (C).")
@click.option("--no-conditioning", is_flag=True, help="Leave out the front end and the entropy estimate (C).")
@click.option("--native", metavar="ARCH", help="Add the C as a module: x64, armv6m, armv7emsp, xtensawin, rv32imc...")
@micropython_dir_option
@click.option("-o", "--output", metavar="DIR", required=True)
@json_option
def generate(table: str, language: str, no_conditioning: bool, output: str, as_json: bool, **settings: Any) -> None:
    """Write a self-contained library for your own firmware."""
    from ...codegen.build import bundles

    files = bundles.generate(table, language, output, conditioning=not no_conditioning, **settings)
    if as_json:
        return print_json(None, files=list(map(str, files)))
    click.echo(f"Wrote {len(files)} files to {output}. Next: {_NEXT_STEPS[language].format(output)}")


COMMANDS = construct, inspect_table, simulate, generate
