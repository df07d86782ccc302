"""Runs several boards on one clock."""

from ...codegen.formats.files import StrPath
from .ether import Ether
from .label import RadioImage
from .node import Node
from .peripheral import NEVER

# The shortest preamble and address take 32 us, and the receiver's chain 9 more. So a packet that begins now cannot
# touch any receiver sooner than this.
_LOOKAHEAD_US = 40
_LONGEST_RUN_US = 10_000  # at a stretch, so that no board gets far ahead


class Room:
    """Always steps the board that is furthest behind. One that is not listening may run ahead of the others."""

    def __init__(self, ether: Ether) -> None:
        self.ether = ether
        self.nodes: list[Node] = []
        self.now = 0.0

    def add_board(self, image: RadioImage, state: StrPath | None = None) -> Node:
        self.nodes.append(Node(image, self.ether.add_antenna(), self.ether.seed, state))
        return self.nodes[-1]

    def run_until(self, until: float) -> None:
        """In microseconds. Raises FadekeyError if a firmware faults or misuses a register."""
        while True:
            first, earliest, second = self.nodes[0], NEVER, NEVER
            for node in self.nodes:
                if (time := node.next_time) < earliest:
                    first, earliest, second = node, time, earliest
                elif time < second:
                    second = time
            if earliest >= until:
                break
            self.ether.forget_before(earliest)
            first.step(second + _LOOKAHEAD_US, min(until, earliest + _LONGEST_RUN_US))
        self.now = max(self.now, until)
        for node in self.nodes:
            node.save_flash()
