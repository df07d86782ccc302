"""The `fadekey` command. Commands import what they need when they run, so that --help answers at once."""

import json
import os
import signal
import sys
from collections.abc import Sequence

import click

from ...codegen.formats.errors import FadekeyError, InputError
from . import air, boards, captures, exchanges, firmware, studies, tables
from .common import examples


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
    epilog=examples("emulate", "emulate --board nrf51 --steps", "inspect default --snr-db 15", "linktest emu://native"),
)
@click.version_option(package_name="fadekey")
def program() -> None:
    """Secret keys from radio fading, for small boards."""


for _module in tables, exchanges, air, firmware, boards, captures, studies:
    for _command in _module.COMMANDS:
        program.add_command(_command)


def _fail(cause: str, status: int, arguments: Sequence[str]) -> int:
    cause = " ".join("".join(c if c.isprintable() else " " for c in cause).split())
    click.echo(f"fadekey: {cause}", err=True)
    if "--json" in arguments:
        click.echo(json.dumps({"error": cause}))
    return status


def run(arguments: Sequence[str]) -> int:
    """The exit status: 0 done, 1 ran but failed, 2 bad usage or input."""
    try:
        return int(program.main(list(arguments) or ["--help"], "fadekey", standalone_mode=False) or 0)
    except click.ClickException as error:
        return _fail(error.format_message(), 2, arguments)
    except FadekeyError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1, arguments)
    except click.Abort:
        return _fail("interrupted", 130, arguments)
    except MemoryError:
        return _fail("out of memory", 1, arguments)
    except OSError as error:
        return _fail(str(error), 1, [])


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and compete with the decoder's
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))
