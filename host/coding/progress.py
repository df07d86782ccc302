"""Progress and time left, for work that takes more than a second."""

import sys
from typing import NoReturn

from tqdm import tqdm


def progress_bar(total: float, what: str, unit: str, shown: bool) -> "tqdm[NoReturn]":
    """On standard error. A log file gets a line now and then rather than a moving bar."""
    live = sys.stderr.isatty()
    counts = f" {{n}}/{{total}} {unit}" if unit else ""
    layout = "{desc} {percentage:3.0f}% |{bar:24}|" + counts + " {elapsed} so far, {remaining} left"
    pace = 0.2 if live else 10
    return tqdm(total=total, desc=what, bar_format=layout, disable=not shown, leave=False, delay=1, mininterval=pace)
