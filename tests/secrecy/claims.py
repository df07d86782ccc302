"""What the ledger claims from a source, without the serial lines in between."""

from pathlib import Path

import referee

from fadekey.host.api import load_table
from fadekey.host.captures.pairs.pairing import read_pair
from fadekey.host.captures.profiles.forecasting import forecast
from fadekey.host.captures.profiles.preparing import prepare

TABLE = load_table("default")


def judged(pair, profile=None):
    prepared = prepare(TABLE, pair, profile)
    return prepared, forecast(TABLE, prepared.alice, prepared.bob)


def pair_of(source, folder="."):
    return read_pair(*referee.write(source, Path(folder)))


def claimed(source):
    """Counts the last, unfinished exchange too."""
    return judged(pair_of(source))[1].total
