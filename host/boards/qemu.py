"""The nrf51 image on QEMU's micro:bit."""

import shutil

from ...codegen.build.firmware import Firmware
from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from .process import ProcessBoard


class QemuBoard(ProcessBoard):
    def __init__(self, firmware: Firmware, state: StrPath | None = None, seed: int | None = None) -> None:
        if not shutil.which("qemu-system-arm"):
            raise InputError("the qemu board needs qemu-system-arm: install it (apt install qemu-system-arm)")
        if state is not None:
            raise InputError("QEMU's micro:bit keeps no flash between runs: use the nrf51 board with a state folder")
        super().__init__()
        firmware.save(self.folder / "image.hex")
        self._seed = [] if seed is None else ["-seed", str(seed % 2**63)]
        self.reset()

    def reset(self) -> None:
        """Here the flash is lost too."""
        machine = ["-M", "microbit", "-display", "none", "-monitor", "none", "-device", "loader,file=image.hex"]
        line = ["-chardev", "stdio,id=line,signal=off", "-serial", "chardev:line"]
        self._launch(["qemu-system-arm", *machine, *line, *self._seed], self.folder)
