"""Runs a library's parser in a process of its own, since it is C that trusts its input and may crash or never end."""

import importlib
import importlib.util
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError, missing_extra

Arrays = dict[str, NDArray[Any]]
_LEAST_PATIENCE = 60  # seconds, and one more for each megabyte
_MOST_MEMORY = 2**34  # a damaged length field must not exhaust the machine


def parse_apart(
    parser: Callable[..., Arrays], library: str, data: bytes, name: str, kind: str, *arguments: object
) -> Arrays:
    """Calls `parser` with the path of a copy of `data`, and with the arguments as text.

    Raises:
        InputError: if `library` is not installed, or if the parser fails on this `kind` of file.
    """
    if not importlib.util.find_spec(library):
        raise missing_extra(f"{name} is {kind}, and reading it", "captures")
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "capture"), Path(folder, "arrays.npz")
        source.write_bytes(data)
        command = [sys.executable, "-P", "-m", __name__, parser.__module__, parser.__name__, result, source, *arguments]
        try:
            subprocess.run(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=True,
                timeout=_LEAST_PATIENCE + len(data) / 1e6,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        except subprocess.SubprocessError as error:
            raise InputError(
                f"{name} looks like {kind}, but it is damaged, or of a version that {library} cannot read"
            ) from error
        with np.load(result, allow_pickle=False) as arrays:
            return {str(key): arrays[f"arr_{at}"] for at, key in enumerate(arrays["names"])}


def _main(module: str, function: str, result: str, *arguments: str) -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, resource.RLIM_INFINITY))
    arrays = getattr(importlib.import_module(module), function)(*arguments)
    np.savez(result, *arrays.values(), names=np.array(list(arrays), np.str_))


if __name__ == "__main__":
    _main(*sys.argv[1:])
