"""The firmware command."""

import secrets
from pathlib import Path
from typing import Any

import click

from ...codegen.formats.files import write_file
from ...codegen.formats.secrecy import load_psk
from ..boards import FIRMWARE_BOARDS
from .common import (
    eve_option,
    examples,
    json_option,
    print_json,
    print_notes,
    psk_option,
    toolchain_option,
)


def _address(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    try:
        return None if text is None else int(text, 0)
    except ValueError:
        raise click.BadParameter(f"'{text}' is not an address such as 0x27000") from None


@click.command(
    epilog=examples(
        "firmware --board microbit-v1 --radio -o microbit.hex",
        "firmware --board nrf52 --table long -o dk.elf",
        "firmware --board nrf52 --production --psk-file fleet.key --application radio.c -o product.hex",
    )
)
@click.option("--board", type=click.Choice(FIRMWARE_BOARDS), required=True)
@click.option("--table", metavar="TABLE", default="default", help="Built in; the image has room for its size.")
@click.option("--radio", is_flag=True, help="The board finds a peer, probes and agrees keys by itself.")
@click.option("--profile", metavar="FILE", help="For a radio image, from trace --save-profile.")
@click.option("--group", type=int, default=0, help="Radio boards meet only within their group, 0 to 255.")
@click.option("--tx-dbm", type=int, default=0, help="The radio's power: -20 to 4, in steps of 4.")
@click.option(
    "--key-bits", type=int, default=128, help="128 to 256: a radio image's keys, or a production image's least."
)
@click.option("--production", is_flag=True, help="No command loads samples or reads a key.")
@psk_option
@eve_option
@click.option(
    "--application",
    metavar="FILE",
    multiple=True,
    help="Your C, which takes the keys; without --radio it also measures.",
)
@click.option("--max-length", type=int, help="Leave room for longer tables.")
@click.option("--max-list", type=int, help="Leave room for longer lists.")
@click.option("--alice-only", is_flag=True, help="Leave out the decoder.")
@click.option(
    "--flash-start", metavar="ADDRESS", callback=_address, help="Above a boot loader.  [default: 0; for UF2, 0x26000]"
)
@toolchain_option
@click.option("-o", "--output", metavar="FILE", required=True, help="Ending in .elf, .hex, .bin or .uf2.")
@json_option
def firmware(output: str, flash_start: int | None, as_json: bool, **settings: Any) -> None:
    """Build a bare-metal image.

    A production image holds a pre-shared key. Without --psk-file, that is the one in the file named like the image
    but ending in .key, which is made if it is not there.
    """
    from ...codegen.build.firmware import build_firmware, check_image_path
    from ...codegen.build.radio_sources import PASSIVE_ONLY
    from ...codegen.build.targets import UF2_FLASH_START

    check_image_path(output, settings["board"])
    if flash_start is None:
        flash_start = UF2_FLASH_START if output.lower().endswith(".uf2") else 0
    key_file, notes = Path(output).with_suffix(".key"), []
    key_is_new = settings["production"] and not settings["psk"] and not key_file.exists()
    if settings["production"] and not settings["psk"]:
        settings["psk"] = secrets.token_bytes(32) if key_is_new else load_psk(key_file)
        notes.append(f"its pre-shared key is in {key_file}: give that as --psk-file to flash, and for its peers")
    image = build_firmware(**settings, flash_start=flash_start)
    if key_is_new:
        write_file(key_file, settings["psk"].hex().encode() + b"\n", private=True)
    image.save(output)
    if image.private:
        notes.append("the image holds the pre-shared key: keep it private")
    elif settings["radio"]:
        notes.append(f"{PASSIVE_ONLY}; give --psk-file to stop that")
    if settings["radio"] and not settings["application"]:
        notes.append("without --application the boards show their keys' fingerprint, and nothing uses the keys")
    elif settings["production"] and not settings["application"]:
        notes.append("without --application this image measures nothing, and so never makes a key")
    if as_json:
        return print_json(None, flash_bytes=image.flash_bytes, ram_bytes=image.ram_bytes, notes=notes)
    click.echo(f"Wrote {output}: {image.flash_bytes:,} bytes of flash, {image.ram_bytes:,} of RAM with the stack.")
    print_notes(notes)


COMMANDS = (firmware,)
