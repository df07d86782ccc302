"""Puts a firmware image on a board, by whichever way that board offers."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.files import StrPath
from . import drives, probes
from .images import ImageFile, open_image
from .ports import usb_identity

PROBE = "pyocd"


@dataclass(frozen=True)
class Programmed:
    verified: bool  # read back, which only a probe can do
    accepted: bool  # the board was seen to take the image
    method: str  # "drive" or "pyocd"
    board: str
    target: str  # the drive's folder, or the probe's ID
    bytes: int
    notes: list[str]


def flash_image(image: StrPath, target: StrPath | None = None, *, chip: str | None = None) -> Programmed:
    """Writes a .hex, .uf2, .elf or .bin file to a board, and says how it did.

    `target` is a board's drive, its serial port, "pyocd" or "pyocd:ID". Without one, the only drive that takes the
    image is used, or else the only debug probe. `chip` names the chip behind a probe where nothing else tells it.

    Raises InputError for a damaged image, one for another chip or a target that is not clear, all before anything is
    written. Raises FadekeyError if there is no board, or the board refuses the image.
    """
    file, name = open_image(image), os.fspath(target or "")
    if name == PROBE or name.startswith(PROBE + ":"):
        return _through_probe(file, name[len(PROBE) + 1 :], chip)
    if os.path.isdir(name):
        if not (drive := drives.identify(Path(name))):
            raise InputError(f"{name} is not the drive of a micro:bit or of a UF2 boot loader")
        return _through_drive(file, drive)
    serial_number = usb_identity(name)[1] if name else ""
    if name and not serial_number:
        raise InputError(f"an image goes to a drive, a USB serial port or {PROBE}, and {name} is none of these")
    found = [drive for drive in drives.find_drives() if not name or drive.serial_number == serial_number]
    # With none that fits, the first one is tried for the sake of its error, unless a probe is there.
    fitting = [
        d for d in found if d.takes_uf2 == file.needs_boot_loader and (not d.chip or file.chip in (None, d.chip))
    ]
    if len(fitting) > 1:
        raise InputError(f"name one drive before the image: there are {' and '.join(map(str, fitting))}")
    if fitting or (found and (file.needs_boot_loader or not probes.find_probes(serial_number.lstrip("0")))):
        return _through_drive(file, (fitting or found)[0])
    if file.needs_boot_loader:
        raise FadekeyError("found no UF2 drive: press the board's reset button twice, and mount the drive that appears")
    return _through_probe(file, serial_number.lstrip("0"), chip)  # a J-Link's port pads its number with zeros


def _through_drive(file: ImageFile, drive: drives.Drive) -> Programmed:
    accepted = drives.copy_image(file, drive)
    note = "a drive cannot be read back" if accepted else "the board gave no sign that it took the image"
    notes = [f"{note}: check it with fadekey linktest"]
    return Programmed(False, accepted, "drive", drive.board, str(drive.folder), len(file.image.binary), notes)


def _through_probe(file: ImageFile, unique_id: str, chip: str | None) -> Programmed:
    found = probes.find_probes(unique_id)
    if not found:
        which = f" with the ID {unique_id}" if unique_id else ""
        raise FadekeyError(f"found no board's drive and no debug probe{which}: plug the board in, or mount its drive")
    if len(found) > 1:
        choices = " and ".join(f"{PROBE}:{probe.unique_id} ({probe.description})" for probe in found)
        raise InputError(f"name one probe before the image: there are {choices}")
    chip = probes.choose_chip(file, found[0], chip)
    probes.program(file.image, found[0], chip)
    return Programmed(True, True, PROBE, chip, found[0].unique_id, len(file.image.binary), [])
