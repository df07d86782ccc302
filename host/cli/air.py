"""air and record."""

from typing import TYPE_CHECKING, Any

import click

from ..boards import FIRMWARE_BOARDS
from .common import (
    baud_option,
    counted,
    eve_option,
    examples,
    json_option,
    print_json,
    print_notes,
    print_rows,
    psk_option,
    require_ports,
)
from .reading import reading_options

if TYPE_CHECKING:
    from ..air.outcome import AirResult


def _spans(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[tuple[float, float]]:
    try:
        return [(float(start), float(end)) for start, end in (text.split(":") for text in texts)]
    except ValueError:
        raise click.BadParameter("give the seconds as FROM:TO, such as 2:4.5") from None


def _print_result(result: "AirResult") -> None:
    boards = f"{len(result.displays)} emulated {result.board} boards"
    click.echo(f"Agreed {counted(result.agreed, f'{result.key_bits}-bit key')} over the air, between {boards}.")
    first = "" if result.first_key_seconds is None else f"; the first key after {result.first_key_seconds:.2f} s"
    rate = f"{result.secret_bits / result.seconds:.0f} a second"
    rows = [
        ("time", f"{result.seconds:g} simulated seconds{first}; seed {result.seed}"),
        ("probes", f"{result.probes:,} that both sides have, in {counted(result.packets, 'packet')}"),
        ("samples", f"{result.samples:,} in {counted(result.blocks, 'block')}"),
        ("public bits", f"{result.public_bits:,} in {counted(result.messages, 'message')}"),
        ("secret bits", f"{result.secret_bits:,}, or {rate}; the ledger estimates the samples' entropy"),
        *(("failed", f"{count}: {cause}") for cause, count in result.causes.items()),
    ]
    if spent := result.instructions:
        rows.append(("instructions", f"Alice {spent['alice']:,}, Bob {spent['bob']:,} for each key, probing included"))
    ram = f"{result.ram_bytes:,} bytes of RAM ({result.stack_bytes:,} of them stack)"
    rows.append(("memory", f"{ram}, {result.flash_bytes:,} of flash"))
    for number, lines in enumerate(zip(*result.displays, strict=True)):
        rows.append(("" if number else "LEDs", "     ".join(" ".join(line) for line in lines)))
    print_rows(rows)
    print_notes(result.notes)
    if result.agreed:
        click.echo("These are test keys: the host made the channel, so it knows them.")


@click.command(
    epilog=examples(
        "air --seconds 3 --steps",
        "air --doppler-hz 0",
        "air --loss 0.2 --reset-at 4 --pairs 2",
        "air --image microbit.hex --record walk --pcap walk.pcap --plot walk.png",
    )
)
@click.option("--board", type=click.Choice(FIRMWARE_BOARDS), help="[default: microbit-v1, or the image's]")
@click.option("--image", metavar="FILE", help="From firmware --radio, in any format.  [default: one is built]")
@click.option("--table", metavar="TABLE", help="For the image that is built.  [default: default]")
@click.option("--profile", metavar="FILE", help="For the image that is built.  [default: for Rayleigh fading]")
@psk_option
@click.option("--seconds", type=float, default=10.0, help="Of simulated time.")
@click.option("--doppler-hz", type=float, default=10.0, help="10 is a walk, and 0 a still room.")
@click.option("--snr-db", type=float, default=25.0, help="The mean, of a packet sent at 0 dBm.")
@click.option("--loss", type=float, default=0.0, help="Chance that a packet is lost, beside those lost in fades.")
@eve_option
@click.option("--pairs", type=int, default=1, help="Pairs of boards in the room.")
@click.option("--reset-at", "resets", metavar="T", type=float, multiple=True, help="Reset Bob then, and next Alice.")
@click.option("--away", "absences", metavar="FROM:TO", multiple=True, callback=_spans, help="Seconds out of range.")
@click.option("--alice", metavar="FILE", help="Alice's capture, in place of the simulated channel.")
@click.option("--bob", metavar="FILE", help="Bob's capture.")
@reading_options
@click.option("--record", metavar="DIR", help="Write alice.csv, bob.csv and eve.csv here.")
@click.option("--pcap", metavar="FILE", help="Write every packet, for Wireshark.")
@click.option("--plot", metavar="FILE", help="Draw the RSSI, the ledger and the keys (.png, .svg or .pdf).")
@click.option("--seed", type=int, help="Repeats a run exactly.")
@click.option("--steps", is_flag=True, help="Show when the boards met, and each key.")
@json_option
def air(steps: bool, as_json: bool, **scene: Any) -> int:
    """Let emulated boards agree keys over the air.

    They run the radio image in a simulated room, with no host between them.
    """
    from ..air import simulate
    from ..air.scene import Scene

    settings = {
        name: scene.pop(name) for name in ("board", "image", "table", "profile", "psk", "record", "pcap", "plot")
    }
    result = simulate.air(Scene(**scene), **settings, progress=True)
    if as_json:
        print_json(result)
    else:
        print_rows((f"{seconds:6.3f} s", text) for seconds, text in result.story if steps)
        _print_result(result)
    if result.agreed and not result.mismatched:
        return 0
    click.echo(f"fadekey: no key: {result.cause or 'the two sides released different keys'}", err=True)
    return 1


@click.command(
    epilog=examples(
        "record /dev/ttyACM0 /dev/ttyACM1 --seconds 60 -o walk",
        "record 'emu://microbit-v1?doppler-hz=0' emu://microbit-v2 --seconds 5 -o still",
    )
)
@click.argument("ports", metavar="PORT PORT", nargs=-1)
@click.option("--seconds", type=float, default=10.0, help="From the first probe. Ctrl-C ends it sooner.")
@baud_option
@click.option("-o", "--output", metavar="DIR", required=True)
@json_option
def record(ports: tuple[str, ...], seconds: float, baud: int, output: str, as_json: bool) -> None:
    """Record the probes of two radio boards as alice.csv and bob.csv.

    Two emu://BOARD ports share a simulated room, and take the options seed, doppler-hz, snr-db and loss.
    """
    require_ports(len(ports) == 2, "two ports")
    from ..air import recording

    result = recording.record(ports[0], ports[1], seconds, output, baud=baud, progress=True)
    if as_json:
        return print_json(result)
    files = " ".join(result.files)
    click.echo(f"Recorded {counted(result.rows, 'probe')} in {result.seconds:.1f} s. Next: fadekey trace {files}")
    print_notes(result.notes)


COMMANDS = air, record
