"""Opens and lists serial ports, and explains why one will not open."""

import contextlib
import errno
import os
import sys

import serial

from ...codegen.formats.errors import FadekeyError, InputError

BAUD = 115200

if sys.platform == "win32":
    LINE_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    LINE_ERRORS = (OSError, termios.error)  # which one a lost peer raises depends on the call

if __package__ not in serial.protocol_handler_packages:
    serial.protocol_handler_packages.append(__package__)


def list_ports() -> list[tuple[str, str]]:
    """Lists the serial ports of this computer.

    Returns:
        The name and the description of each, sorted by name.
    """
    from serial.tools.list_ports import comports

    return sorted((port.device, port.description) for port in comports())


def usb_identity(name: str) -> tuple[int, str]:
    """The vendor ID and the serial number of the USB device behind a port, or 0 and "" if there is none."""
    from serial.tools.list_ports import comports

    for port in [] if "://" in name else comports():
        if os.path.realpath(port.device).lower() == os.path.realpath(name).lower():
            return port.vid or 0, port.serial_number or ""
    return 0, ""


def close_port(port: serial.SerialBase) -> None:
    """An ESP32 board resets while RTS is set and DTR is not, and Windows clears DTR first. So RTS goes first."""
    with contextlib.suppress(*LINE_ERRORS):  # a pseudo-terminal has neither line
        port.rts = False
        port.dtr = False
    port.close()


def port_suggestions() -> str:
    found = ", ".join(f"{name} ({description})" for name, description in list_ports())
    return f"serial ports here: {found or 'none'}; emulated boards: emu://native, emu://nrf51 and the other kinds"


def open_port(name: str, baud: int = BAUD) -> serial.SerialBase:
    write_timeout = None if name.lower().startswith("rfc2217://") else 5  # pyserial refuses one there
    try:
        return serial.serial_for_url(name, baudrate=baud, write_timeout=write_timeout, exclusive=True)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot open {name}: {error}") from error
    except LINE_ERRORS as error:
        code, text = getattr(error, "errno", None), str(error)
        # Windows reports a port that is in use as "Access is denied", and puts the cause in the text alone.
        if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
            raise FadekeyError(f"{name} is busy: close the terminal or other program that has it open") from error
        if code == errno.EACCES:
            raise FadekeyError(
                f"no permission to open {name}: join its group (often dialout) and log in again"
            ) from error
        if code == errno.ENOENT or "FileNotFoundError" in text:
            raise InputError(f"there is no port {name}; {port_suggestions()}") from error
        if code == errno.EISDIR or "Could not configure" in text:
            raise InputError(f"{name} is not a serial port") from error
        raise FadekeyError(f"cannot open {name}: {text}") from error
