"""Finds a MicroPython interpreter for this computer, or fetches conda-forge's."""

import asyncio
import contextlib
import importlib.util
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from ...codegen.build.compiler import cache_folder
from ...codegen.formats.errors import InputError

_VERSION = "1.29"
_PATIENCE = 300.0  # seconds, for a download of a few megabytes
_BY_HAND = "put a micropython on PATH (conda install -c conda-forge micropython, or apt or brew install micropython)"


def micropython_command() -> str:
    """The interpreter on PATH. Failing that, with the `micropython` extra, conda-forge's, which is fetched once.

    Raises InputError, which says how to get one, if neither can be had.
    """
    if found := shutil.which("micropython") or shutil.which("micropython", path=sysconfig.get_path("scripts")):
        return found
    prefix = cache_folder() / f"micropython-{_VERSION}"
    if not (prefix / "bin/micropython").exists():
        _fetch(prefix)
    return str(prefix / "bin/micropython")


def _fetch(prefix: Path) -> None:
    if not importlib.util.find_spec("rattler"):
        raise InputError(f'no MicroPython interpreter: run pip install "fadekey[micropython]", or {_BY_HAND}')
    if sys.stderr.isatty():
        print(f"Fetching MicroPython {_VERSION} from conda-forge into {prefix}", file=sys.stderr)
    try:
        prefix.parent.mkdir(parents=True, exist_ok=True)
        # Racing processes each install alone and rename into place. The program finds its libraries relatively.
        with tempfile.TemporaryDirectory(dir=prefix.parent) as scratch:
            asyncio.run(asyncio.wait_for(_install(Path(scratch, "prefix")), _PATIENCE))
            with contextlib.suppress(OSError):
                Path(scratch, "prefix").rename(prefix)
        (prefix / "bin/micropython").stat()
    except Exception as error:  # rattler's errors have no common base
        cause = (str(error).strip().splitlines() or ["no answer"])[0]
        raise InputError(f"cannot fetch MicroPython from conda-forge ({cause}): {_BY_HAND}") from error


async def _install(prefix: Path) -> None:
    import rattler

    system = rattler.VirtualPackage.detect()
    packages = await rattler.solve(["conda-forge"], [f"micropython {_VERSION}.*"], virtual_packages=system)
    await rattler.install(packages, prefix, show_progress=False)
