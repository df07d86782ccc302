"""What several test files use."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import threading
from array import array
from pathlib import Path

import numpy as np
import pytest

from fadekey.codegen.formats.table_format import Rung, Scheme, Table, pack_table
from fadekey.device import party
from fadekey.host import cli
from fadekey.host.boards.faults import Faults, FaultyLine
from fadekey.host.boards.kinds import make_board
from fadekey.host.boards.terminal import BoardTerminal
from fadekey.host.coding import search
from fadekey.host.exchange.sources import Queue
from fadekey.host.link import protocol_emu
from fadekey.host.link.client import Client
from fadekey.host.link.relay import Side, run_exchange

ROOT = Path(__file__).parents[1]
PSK = bytes(range(16))


def reference(name):
    return json.loads((ROOT / "tests/data/reference" / f"{name}.json").read_text())


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


def real_capture(name):
    folder = ROOT.parent / "shared/traces"
    if not folder.is_dir():
        pytest.skip("the real captures are not distributed: there is no ../shared/traces")
    return folder / name


def fadekey(*arguments):
    """Runs a command in this process, and returns its status, output and errors."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = cli.run([str(argument) for argument in arguments])
    return status, out.getvalue(), err.getvalue()


def fadekey_json(*arguments, status=0):
    """Seeds whatever would draw a channel or a dither, since the counts that it prints depend on those."""
    unseeded = arguments[0] in ("emulate", "pair") and "--seed" not in arguments
    result = fadekey(*arguments, *["--seed", 0] * unseeded, "--json")
    assert result[0] in (status if isinstance(status, tuple) else [status]), result
    return json.loads(result[1])


def refused(*arguments, status=2):
    """The one line with which a command fails."""
    result = fadekey(*arguments)
    assert result[0] == status, result
    assert len(result[2].splitlines()) == 1, result
    return result[2]


class Quirky(FaultyLine):
    """A board with functions that rewrite what it hears and what it says."""

    def __init__(self, hears=bytes, says=bytes, kind="native"):
        super().__init__(make_board(kind, seed=2), Faults())
        self.hears, self.says = hears, says

    def write(self, data):
        super().write(self.hears(data))

    def read(self, timeout):
        return self.says(super().read(timeout))


def connect(board):
    return Client(protocol_emu.Serial("board", 115200, board=board))


@contextlib.contextmanager
def on_terminal(board):
    """Serves a board on a real pseudo-terminal."""
    terminal = BoardTerminal(board)
    thread = threading.Thread(target=terminal.serve)
    thread.start()
    try:
        yield terminal
    finally:
        terminal.stop()
        thread.join()


def sides(clients, frames):
    """`frames` has Alice's and Bob's values along its second axis."""
    names = "Alice", "Bob"
    return [Side(names[i], clients[i], Queue(iter([np.ascontiguousarray(frames[:, i])]))) for i in range(2)]


def exchanges(clients, settings, frames, count):
    for is_bob, client in enumerate(clients):
        client.set_up(is_bob, settings)
    alice, bob = sides(clients, frames)
    return [run_exchange(alice, bob) for _ in range(count)]


def random_table(generator, stages, levels=None, paths=None):
    """An unrated ladder of plausible codes with random settings, and the SNR that its lowest rung suits."""
    taps = (1, *map(int, generator.integers(0, 2, generator.integers(0, 30))))
    levels, paths = levels or int(generator.integers(1, 9)), paths or int(generator.choice([1, 2, 3, 8, 17, 64]))
    decoder = str(generator.choice(["carried", "staged"]))
    scheme = Scheme(2**stages, levels, paths, taps, decoder, int(generator.integers(1, 40)))
    snr_db = int(generator.integers(-10, 37))
    order = np.argsort(-search.promise(scheme, snr_db, 0.15).ravel() + generator.normal(0, 0.2, levels << stages))
    sizes = np.unique(generator.integers(1, len(order) + 1, 4))
    ranks = np.full(len(order), 255, np.uint8)
    for rank, size in reversed(list(enumerate(sizes))):
        ranks[order[:size]] = rank
    return Table(pack_table(scheme, ranks.tobytes(), [Rung(int(size), snr_db, snr_db) for size in sizes])), snr_db


def speak(side, blocks):
    """Feeds a device-package party if it asks, and returns its next message."""
    if side.action == party.FEED:
        side.feed(array("h", next(blocks)))
    return side.send() if side.action == party.SEND else None


def save_column(path, values, header="rssi"):
    values = np.asarray(values).reshape(len(values), -1)
    names = header if values.shape[1] == 1 else ",".join(f"{header}{i}" for i in range(values.shape[1]))
    np.savetxt(path, values, "%.5f", ",", header=names, comments="")
    return path


def clean_environment(**changes):
    return {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")} | changes


def run(*command, **settings):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **settings)
