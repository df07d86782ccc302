"""Boards that show themselves as a USB drive, and take an image that is copied to it."""

import os
import re
import time
from dataclasses import dataclass
from pathlib import Path

from ...codegen.formats.errors import FadekeyError, InputError, missing_extra
from .images import RAM_SIZES, ImageFile

# The first four digits of the unique ID in a micro:bit's DETAILS.TXT, as in pyocd's list of boards.
_MICROBITS = dict.fromkeys(("9900", "9901"), ("micro:bit v1", "nrf51")) | dict.fromkeys(
    ("9903", "9904", "9905", "9906"), ("micro:bit v2", "nrf52833")
)
# Adafruit's boot loader starts what follows the SoftDevice that it names, or Nordic's first page if there is none.
_PROGRAM_STARTS = {"S140 6": 0x26000, "S140 7": 0x27000, "not found": 0x1000}
_FAT = ("vfat", "msdos", "fat", "fat12", "fat16", "fat32", "lifs", "fskit", "9p", "drvfs")  # as each system names it
_PATIENCE = 20.0  # seconds for a board to write its flash and restart
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Drive:
    folder: Path
    board: str
    chip: str | None
    takes_uf2: bool
    serial_number: str = ""  # the same as that of the board's serial port
    program_start: int | None = None  # where a UF2 boot loader looks for the program

    def __str__(self) -> str:
        return f"the {self.board} at {self.folder}"


def _text(path: Path) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read(4096)
    except OSError:
        return ""


def _field(text: str, name: str) -> str:
    found = re.search(rf"^{name}: *(.*\S)", text, re.MULTILINE | re.IGNORECASE)
    return "".join(filter(str.isprintable, found[1])) if found else ""


def identify(folder: Path) -> Drive | None:
    """The board whose drive this is, or None."""
    if info := _text(folder / "INFO_UF2.TXT"):
        board_id = _field(info, "Board-ID")
        chip = next((chip for chip in RAM_SIZES if chip in board_id.lower()), None)
        start = _PROGRAM_STARTS.get(_field(info, "SoftDevice").replace("version ", "").split(".")[0])
        name = f"UF2 boot loader of {_field(info, 'Model') or board_id or 'a board'}"
        return Drive(folder, name, chip, True, program_start=start)
    details = _text(folder / "DETAILS.TXT")
    unique_id = _field(details, "Unique ID")
    if _field(details, "Daplink Mode").lower() == "bootloader":  # MAINTENANCE would take it as its own firmware
        return None
    if unique_id[:4] in _MICROBITS:
        name, chip = _MICROBITS[unique_id[:4]]
        return Drive(folder, name, chip, False, unique_id)
    return Drive(folder, "micro:bit", None, False) if os.path.exists(folder / "MICROBIT.HTM") else None


def find_drives() -> list[Drive]:
    try:
        import psutil
    except ImportError as error:
        raise missing_extra("finding a board's drive", "flash") from error
    mounts = {mount.mountpoint for mount in psutil.disk_partitions(all=True) if mount.fstype.lower() in _FAT}
    return [drive for mount in sorted(mounts) if (drive := identify(Path(mount)))]


def copy_image(file: ImageFile, drive: Drive) -> bool:
    """Returns whether the board was seen to take the image. Raises FadekeyError if it reports a failure."""
    if file.needs_boot_loader != drive.takes_uf2:
        raise InputError(f"{drive} takes a {'.uf2' if drive.takes_uf2 else '.hex'} image: build one with that ending")
    file.check_fits(drive.chip, str(drive))
    if drive.program_start not in (None, file.image.start):
        raise InputError(
            f"{file.path} begins at {file.image.start:#x}, but {drive} starts a program at {drive.program_start:#x}: "
            f"build it with --flash-start {drive.program_start:#x}"
        )
    name, data = ("fadekey.uf2", file.image.uf2()) if drive.takes_uf2 else ("fadekey.hex", file.image.intel_hex())
    target, written = drive.folder / name, False
    try:
        with open(target, "wb") as copy:  # in place: the board acts on the blocks as they come, and knows no renaming
            copy.write(data)
            copy.flush()
            written = True
            os.fsync(copy.fileno())
    except OSError as error:
        # A UF2 boot loader restarts on the last block, before the system has finished with the file.
        if not (written and drive.takes_uf2 and not identify(drive.folder)):
            raise FadekeyError(f"cannot copy to {drive}: {error.strerror}") from error
    return _await_outcome(drive, target)


def _await_outcome(drive: Drive, copy: Path) -> bool:
    """A UF2 drive goes away once it has the image. A micro:bit's comes back without it, with FAIL.TXT on failure."""
    deadline = time.monotonic() + _PATIENCE
    while os.path.exists(copy) or (not drive.takes_uf2 and not identify(drive.folder)):
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    if failure := _text(drive.folder / "FAIL.TXT").strip():
        raise FadekeyError(f"{drive} refused the image: {_field(failure, 'error') or failure.splitlines()[0]}")
    return True
