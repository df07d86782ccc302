"""Draws a capture's report."""

import numpy as np
from matplotlib.figure import Figure

from ....codegen.formats.files import StrPath
from ...studies.figures import check_plot_path, save_figure
from ..profiles.repeats import autocorrelation
from .report import Trace


def plot_trace(report: Trace, path: StrPath) -> None:
    """Draws the two sides, their samples, their memory and each block's bits.

    Args:
        report: From `trace`.
        path: A .png, .svg or .pdf file.

    Raises:
        InputError: The file cannot be written, or is of another kind.
    """
    check_plot_path(path)
    figure = Figure(figsize=(11, 7), layout="constrained")
    (time, scatter), (memory, blocks) = figure.subplots(2, 2)
    for name, series in zip(
        ("Alice", "Bob") if report.sides == 2 else ("one half", "the other"), report.series, strict=True
    ):
        time.plot((series[:2000] - series.mean()) / (series.std() or 1), lw=1, label=name)
    time.set(title="first component", xlabel="row", ylabel="deviations")
    time.legend()
    scatter.plot(*(samples[:4000] / 8192 for samples in report.forecast.samples), ".", ms=3, alpha=0.5)
    scatter.set(title="samples after the front end", xlabel="Alice", ylabel="Bob")
    memory.plot(autocorrelation(report.series[0])[: max(20, 4 * report.components[0].memory_rows)], ".-")
    memory.set(title="memory in time", xlabel="rows apart", ylabel="correlation")
    shown = np.arange(min(report.blocks, 200))
    blocks.bar(shown, report.forecast.reconciled[shown], color="#bbbbbb", label="after reconciliation")
    blocks.bar(shown, report.forecast.secret[shown], color="#d55e00", label="secret, after the entropy estimate")
    blocks.set(title="bits in each block", xlabel="block")
    blocks.legend()
    save_figure(figure, path)
