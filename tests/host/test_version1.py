"""What every later version must still accept."""

import dataclasses
import inspect
import json
import re
import shutil

import numpy as np
import pytest
from support import PSK, ROOT, connect, sides

from fadekey.host import api, cli
from fadekey.host.api import load_profile, load_table, read_results
from fadekey.host.boards.kinds import make_board
from fadekey.host.link.client import Settings
from fadekey.host.link.relay import run_exchange

VERSION_1 = ROOT / "tests/version1"


@pytest.mark.parametrize("kind", ["native", "python", "nrf51"])
def test_version_1_files_and_messages_are_still_accepted(kind):
    recorded = json.loads((VERSION_1 / "exchange.json").read_text())
    table, profile = load_table(VERSION_1 / "table.fkt"), load_profile(VERSION_1 / "profile.fkp")
    clients = [connect(make_board(kind, seed=side)) for side in range(2)]
    for is_bob, client in enumerate(clients):
        client.write_file(table.data), client.write_file(profile.data)
        client.set_up(is_bob, Settings(True, use_profile=True, psk=PSK))
    exchange = run_exchange(*sides(clients, np.array(recorded["readings"], np.int16)))
    assert [step.message.hex() for step in exchange.steps] == recorded["messages"]
    assert exchange.alice.key.hex() == exchange.bob.key.hex() == recorded["key"]


@pytest.mark.parametrize("kind", ["native", "nrf51", "python"])
def test_version_1_boards_keep_their_files(kind):
    shutil.unpack_archive(VERSION_1 / "boards.zip", "state")
    with connect(make_board(kind, "state")) as client:
        assert [client.read_file(0), client.read_file(1)] == [
            (VERSION_1 / name).read_bytes() for name in ("table.fkt", "profile.fkp")
        ]
    assert [row.key_bits > 0 for row in read_results(VERSION_1 / "sweep.csv")] == [True, True]


@pytest.mark.parametrize("kind", ["native", "python", "nrf51"])
def test_version_1_frames_get_the_same_answers(kind):
    """A host installs the table and runs Bob's side. Only the answer to HELLO may differ, as it lists the build."""
    hello, *session = (map(bytes.fromhex, line.split()) for line in (VERSION_1 / "serial.txt").read_text().splitlines())
    board = make_board(kind, seed=1)
    board.write(next(hello))
    assert board.read(0)
    for request, answer in session:
        board.write(request)
        assert board.read(0) == answer
    board.close()


def public_names():
    """Each flag, parameter and result field, and each name in the C header, under what it belongs to."""
    names = {
        f"fadekey {name} {flag}"
        for name, command in cli.program.commands.items()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("-")
    }
    for name in api.__all__:
        item = getattr(api, name)
        names.add(name)
        if inspect.isfunction(item) or dataclasses.is_dataclass(item):
            signature = inspect.signature(item)
            names |= {f"{name}({parameter})" for parameter in signature.parameters}
            if dataclasses.is_dataclass(signature.return_annotation):
                names |= {f"{name}().{field.name}" for field in dataclasses.fields(signature.return_annotation)}
    return names | set(re.findall(r"\b(?:fk|FK)_\w+", (ROOT / "codegen/core/fadekey.h").read_text()))


def test_version_1_names_are_all_still_there():
    assert set((VERSION_1 / "names.txt").read_text().splitlines()) - public_names() == set()
