"""All that the boards in a room reported, set side by side."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from ...device import errors
from .label import Event, Probe, Status
from .node import Node
from .rows import ProbeName, Row

ALICE, BOB = 0, 1
ROLES = "Alice", "Bob"


class Ending(NamedTuple):
    seconds: float
    board: int
    status: Status
    key: bytes


@dataclass
class Exchange:
    """By role: where each side's account last stood, and the key if it released one."""

    accounts: dict[int, Status] = field(default_factory=dict)
    keys: dict[int, Ending] = field(default_factory=dict)
    failure: str = ""

    @property
    def agreed(self) -> bool:
        return len(self.keys) == 2 and self.keys[ALICE].key == self.keys[BOB].key

    @property
    def mismatched(self) -> bool:
        return len(self.keys) == 2 and not self.agreed

    @property
    def seconds(self) -> float:
        return max(ending.seconds for ending in self.keys.values())

    @property
    def secret_bits(self) -> int:
        return min(ending.status.secret_bits for ending in self.keys.values())


class Journal:
    def __init__(self) -> None:
        self.exchanges: defaultdict[tuple[int, int], Exchange] = defaultdict(Exchange)  # by address and number
        self.probes: tuple[dict[ProbeName, Row], ...] = {}, {}  # by role
        self.probe_seconds: dict[ProbeName, float] = {}
        self.balances: list[tuple[float, int, int]] = []  # Alice's ledger: the time, her link's address, the bits
        self.links: dict[int, dict[int, int]] = {}  # by address: the board that has each role
        self.latest: dict[int, Status] = {}  # by board
        self.counts: Counter[Event] = Counter()
        self.story: list[tuple[float, str]] = []

    def note(self, node: Node, event: Event, status: Status, detail: Probe | bytes | None) -> None:
        seconds, name = node.now / 1e6, (status.address, status.exchange)
        self.latest[node.number] = status
        self.counts[event] += 1
        if isinstance(detail, Probe):
            self.probes[status.role][status.address, detail.slot] = Row(detail.time_us, detail.channel, detail.dbm)
            self.probe_seconds.setdefault((status.address, detail.slot), seconds)
        elif event == Event.LINKED:
            self.links.setdefault(status.address, {})[status.role] = node.number
            self.story.append((seconds, f"board {node.number + 1} has found a peer, and is {ROLES[status.role]}"))
        elif event == Event.UNLINKED:
            self.story.append((seconds, f"board {node.number + 1} has lost its peer"))
        elif event == Event.UNCHAINED:
            self.story.append((seconds, f"board {node.number + 1} starts a new chain of keys"))
        else:
            exchange = self.exchanges[name]
            exchange.accounts[status.role] = status
            if status.role == ALICE:
                self.balances.append((seconds, status.address, status.secret_bits))
            if event == Event.FAILED:
                exchange.failure = errors.cause(status.error)
            elif isinstance(detail, bytes):
                exchange.keys[status.role] = Ending(seconds, node.number, status, detail)
                if exchange.agreed:
                    bits = f"{exchange.secret_bits} new secret bits in {status.blocks} blocks"
                    self.story.append((seconds, f"both hold key {status.links} of their chain: {bits}"))

    def links_of(self, board: int) -> set[int]:
        return {address for address, boards in self.links.items() if board in boards.values()}
