"""Hands a party's or a front end's work to the C library. To spare the heap, it is loaded only if that is there."""

import os

from . import native
from .errors import OPTIONS, DeviceError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Sequence
    from typing import Any

    from .blocks import Blocks
    from .frontend import Frontend
    from .party import Party

_module: "Any" = native.module
_NONCE_SIZE, _SEED_SIZE = 8, 16
_PARTY_METHODS = ("start", "abandon", "feed", "send", "receive", "take_key", "add_secret", "forget_chain")


def _is_our_own(instance: object) -> bool:
    return str(getattr(type(instance), "__module__", __name__)).startswith(__name__[: -len("takeover")])


class _Party:
    """The methods of `party.Party`, which documents them."""

    def __init__(self, party: "Party", workspace: bytearray, table: bytes) -> None:
        self._party, self._workspace = party, workspace
        self._table = table  # the workspace points into it

    def _settle(self, result: "Any") -> "Any":
        """Raises the library's error, or else copies its state to where users look for it."""
        if isinstance(result, int) and result < 0:
            raise DeviceError(result)
        party, ledger = self._party, self._party.ledger
        party.action, ledger.public_bits, ledger.secret_bits, *counts = _module.status(self._workspace)
        ledger.blocks, ledger.kept, ledger.links, ledger.carried_bits = counts
        return result

    def start(self, nonce: bytes = b"") -> None:
        nonce = nonce or os.urandom(_NONCE_SIZE)
        if len(nonce) != _NONCE_SIZE:
            raise DeviceError(OPTIONS)
        self._settle(_module.start(self._workspace, nonce))

    def abandon(self) -> None:
        self._settle(_module.abandon(self._workspace))

    def feed(self, samples: "array[int]", held: "array[int] | None" = None) -> None:
        ledger = self._party.ledger
        self._settle(_module.feed(self._workspace, samples, held, ledger.paid_bits, ledger.ceiling))

    def send(self) -> "Any":
        return self._settle(_module.send(self._workspace))

    def receive(self, message: bytes) -> None:
        self._settle(_module.receive(self._workspace, bytes(message)))

    def take_key(self) -> "Any":
        return self._settle(_module.take_key(self._workspace))

    def add_secret(self, secret: bytes) -> None:
        self._settle(_module.add_secret(self._workspace, secret))

    def forget_chain(self) -> None:
        self._settle(_module.forget_chain(self._workspace))


def take_party(party: "Party", psk: bytes, *options: int) -> bool:
    """Gives `party` the C library's methods. Returns False, and changes nothing, if the module cannot serve it.

    That is so for a table larger than it was built for, for options that Python should explain, and for a user's
    own subclass, whose methods must stay.
    """
    if not _is_our_own(party):
        return False
    workspace, table = bytearray(_module.sizes()[1]), bytes(party.table.data)
    if _module.init(workspace, table, bytes(psk), party.role, *options):
        return False
    methods = _Party(party, workspace, table)
    for name in _PARTY_METHODS:
        setattr(party, name, getattr(methods, name))
    return True


class _Frontend:
    def __init__(self, frontend: "Frontend", workspace: bytearray, profile: bytes) -> None:
        self._frontend, self._workspace = frontend, workspace
        self._profile = profile  # the workspace points into it

    def push(self, readings: "Sequence[int]", context: int = 0, time_us: int = 0) -> int:
        frontend = self._frontend
        made: int = _module.probe(self._workspace, frontend.samples, frontend.held, readings, context, time_us, 0)
        if made < 0:
            raise DeviceError(made)
        return made


def take_frontend(frontend: "Frontend", seed: bytes) -> bool:
    """Gives `frontend` the C library's `push`. Returns False, and changes nothing, if the module cannot serve it."""
    if not _is_our_own(frontend) or len(seed) != _SEED_SIZE:
        return False
    workspace, profile = bytearray(_module.sizes()[2]), bytes(frontend.profile.data)
    if _module.open_frontend(workspace, profile, seed):
        return False
    setattr(frontend, "push", _Frontend(frontend, workspace, profile).push)  # noqa: B010
    setattr(frontend, "_workspace", workspace)  # noqa: B010
    return True


def take_blocks(blocks: "Blocks", frontend: "Any") -> None:
    """Lets a native front end write straight into the block. Copying in Python would take longer than all its work."""
    if not _is_our_own(blocks):
        return
    probe, workspace, samples, held = _module.probe, frontend._workspace, blocks._samples, blocks._held
    near_the_end, push_and_copy = len(samples) - frontend.profile.components, blocks.push

    def push(readings: "Sequence[int]", context: int = 0, time_us: int = 0) -> None:
        at = blocks._queued
        if at > near_the_end:
            return push_and_copy(readings, context, time_us)
        made = probe(workspace, samples, held, readings, context, time_us, at)
        if made < 0:
            raise DeviceError(made)
        blocks._queued = at + made

    setattr(blocks, "push", push)  # noqa: B010
