"""trace and fade."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .common import counted, eve_option, examples, json_option, print_json, print_notes, print_rows
from .reading import print_columns, reading_options

if TYPE_CHECKING:
    from ..captures.reports.report import Trace


def _show_account(report: "Trace") -> None:
    account = report.account
    losses = [
        ("dropped blocks", account.dropped_blocks),
        ("reconciliation", account.reconciliation),
        ("checks", account.checks),
        ("endings", account.endings),
        ("predictable", account.predictable),
        ("eavesdropper, ceiling", account.eavesdropper),
        ("settings, alignment", account.settings),
        ("left over", account.left_over),
    ]
    rows = [(f"less {name}", f"{bits:>9,}") for name, bits in losses if bits]
    print_rows([("bits that the samples share", f"{account.shared:>9,}"), *rows, ("in keys", f"{account.in_keys:>9,}")])


def _show(report: "Trace") -> None:
    sides = "both sides" if report.sides == 2 else "one side"
    columns = f"{counted(report.columns, 'column')} of {report.kind}"
    click.echo(f"{counted(report.rows, 'row')} of {sides} ({report.format}), {columns}")
    print_columns(report.column_reasons)
    secret = f"{report.secret_bits:,} to expect, from {counted(report.blocks, 'block')}"
    if report.secret_bits > report.account.in_keys:
        secret += f"; {report.account.in_keys:,} of them complete a key"
    if report.secret_bits_if_reciprocal is not None:
        secret = f"unknown from one side; perhaps {report.secret_bits_if_reciprocal:,} if the other sees the same"
    print_rows(
        [
            ("left out", f"{report.skipped_rows:,} damaged, {report.unpaired_rows:,} without a partner"),
            (
                "front end",
                f"{counted(len(report.components), 'component')}, {counted(report.averaged_rows, 'row')} to a sample",
            ),
            *[("contexts", f"{report.contexts:,}")] * (report.contexts > 1),
            ("secret bits", secret),
        ]
    )
    rows = [
        (at, f"{c.correlation:.3f}", f"{c.snr_db:.1f} dB", counted(c.memory_rows, "row"))
        for at, c in enumerate(report.components, 1)
    ]
    print_rows([("component", "correlation", "SNR", "memory"), *rows])
    if report.sides == 2 and report.blocks:
        _show_account(report)
    print_notes(report.skipped, "skipped")
    print_notes(report.notes)
    print_notes(report.advice, "advice")


@click.command(
    epilog=examples(
        "trace alice.csv bob.csv --plot capture.png",
        "trace alice.csv bob.csv --still still.csv --eve eve.csv",
        "trace both.csv --alice-columns 'GW RSSI' --bob-columns 'ED RSSI'",
        "trace alice.csv bob.csv --save-profile office.fkp --calibration-rows 300",
    )
)
@click.argument("alice", metavar="FILE")
@click.argument("bob", metavar="[FILE]", required=False)
@reading_options
@click.option("--table", metavar="TABLE", default="default")
@click.option("--profile", metavar="FILE", help="Judge the capture with this profile.")
@click.option("--save-profile", metavar="FILE", help="Fit a profile to the capture.")
@click.option("--calibration-rows", type=click.IntRange(16), help="Fit to the first rows only, and judge the rest.")
@click.option(
    "--still", metavar="FILE", help="One side's recording with nothing moving; what it would earn is debited."
)
@click.option("--eve", metavar="FILE", help="A third radio's recording of the same probes.")
@eve_option
@click.option("--plot", metavar="FILE", help="Draw the report, as .png, .svg or .pdf.")
@json_option
def trace(save_profile: str | None, plot: str | None, as_json: bool, **settings: Any) -> None:
    """Show what a capture holds, and how much key it can give."""
    from ...codegen.formats.files import check_writable
    from ..captures.reports import report as reports
    from ..studies.figures import check_plot_path

    if save_profile:
        check_writable(save_profile)
        if Path(save_profile).resolve() in (
            Path(settings[side] or "").resolve() for side in ("alice", "bob", "still", "eve")
        ):
            raise click.UsageError(f"{save_profile} is the capture itself: name a new file for the profile")
    if plot:
        check_plot_path(plot)
    report = reports.trace(**settings, fit=bool(save_profile))
    if report.fitted and save_profile:
        report.fitted.save(save_profile)
        report.notes.append(
            f"saved {save_profile}; its {report.fitted.calibration_rows:,} calibration rows never enter a key"
        )
    if plot:
        from ..captures.reports.plot import plot_trace

        plot_trace(report, plot)
    print_json(report) if as_json else _show(report)


@click.command(
    epilog=examples("fade alice.csv bob.csv", "fade a.csv b.csv --eve e.csv --eve-correlation 0.3 --doppler 0.02")
)
@click.argument("alice", metavar="ALICE_FILE")
@click.argument("bob", metavar="BOB_FILE")
@click.option("--eve", metavar="FILE", help="Also write what an eavesdropper records.")
@click.option("--rows", type=int, default=1000, help="Probes sent.")
@click.option("--subcarriers", type=int, default=52)
@click.option("--channels", type=int, default=1, help="To hop over at random; logged as a context.")
@click.option("--taps", type=int, default=6, help="Paths, with power falling by delay.")
@click.option("--doppler", type=float, default=0.1, help="In cycles per probe, up to 0.5.")
@click.option("--snr-db", type=float, default=25.0, help="On each subcarrier.")
@click.option("--loss", type=float, default=0.02, help="Chance that a side misses a probe.")
@click.option("--eve-correlation", type=float, default=0.0, help="Of her channel with theirs.")
@click.option("--seed", type=int, default=0)
@json_option
def fade(alice: str, bob: str, eve: str | None, as_json: bool, **channel: Any) -> None:
    """Write captures of a simulated fading channel."""
    from ..air import fading

    paths = {"alice": alice, "bob": bob} | ({"eve": eve} if eve else {})
    if len({Path(path).resolve() for path in paths.values()}) < len(paths):
        raise click.UsageError("each side needs a file of its own")
    captures = fading.fade(**channel)
    fading.save_captures({path: captures[side] for side, path in paths.items()})
    rows = {side: len(captures[side].values) for side in paths}
    print_json(None, rows=rows) if as_json else click.echo(
        "\n".join(f"Wrote {counted(rows[side], 'row')} to {paths[side]}" for side in paths)
    )


COMMANDS = trace, fade
