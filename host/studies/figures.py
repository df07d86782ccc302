"""Saves matplotlib figures, whole or not at all."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, check_writable, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plot_path(path: StrPath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot tell the format of {path}: end its name in .png, .svg or .pdf")
    check_writable(path)


def save_figure(figure: "Figure", path: StrPath) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=110)
    write_file(path, image.getvalue())
