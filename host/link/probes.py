"""Writes an image through a debug probe, with pyocd."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from ...codegen.formats.errors import FadekeyError, InputError, missing_extra
from ...codegen.formats.image_format import Image
from .images import RAM_SIZES, ImageFile

_ALIASES = {"nrf52": "nrf52832", "nrf51822": "nrf51", "microbit-v1": "nrf51", "microbit-v2": "nrf52833"}


@contextlib.contextmanager
def _pyocd() -> Iterator[None]:
    """Turns pyocd's failures into one line, and keeps its log off the terminal."""
    try:
        from pyocd.core.exceptions import Error
    except ImportError as error:
        raise missing_extra("flashing through a debug probe", "flash") from error
    quiet = logging.NullHandler()
    logging.getLogger("pyocd").addHandler(quiet)
    try:
        yield
    except FadekeyError:
        raise
    except (Error, OSError, ValueError) as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise FadekeyError(f"pyocd failed: {cause}; if the chip is locked, pyocd erase --mass wipes it") from error
    finally:
        logging.getLogger("pyocd").removeHandler(quiet)


def find_probes(unique_id: str = "") -> list[Any]:
    """The connected probes whose ID holds `unique_id`."""
    with _pyocd():
        from pyocd.core.helpers import ConnectHelper

        return list(ConnectHelper.get_all_connected_probes(blocking=False, unique_id=unique_id or None))


def choose_chip(file: ImageFile, probe: Any, chip: str | None) -> str:
    """The chip that the user, the probe's board and the image agree on."""
    board = probe.associated_board_info
    known = _ALIASES.get(board.target, board.target) if board else None
    chip = _ALIASES.get(chip or "", chip) or known or file.chip
    if chip not in RAM_SIZES:
        raise InputError(f"name the chip behind {probe.description} with --chip: {', '.join(RAM_SIZES)}")
    file.check_fits(chip, f"the board on {probe.description}")
    return chip


def program(image: Image, probe: Any, chip: str) -> None:
    """Erases only the pages that it writes, reads them back, and starts the program. A locked chip is left locked."""
    with _pyocd():
        from pyocd.core.session import Session
        from pyocd.flash.loader import FlashLoader

        options = {"target_override": chip, "auto_unlock": False, "no_config": True, "hide_programming_progress": True}
        with Session(probe, options=options) as session:
            session.target.reset_and_halt()
            loader = FlashLoader(session, chip_erase="sector", no_reset=True)
            loader.add_data(image.start, image.binary)
            loader.commit()
            if bytes(session.target.read_memory_block8(image.start, len(image.binary))) != image.binary:
                raise FadekeyError(f"the {chip} reads back something else than was written")
            session.target.reset()
