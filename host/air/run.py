"""Boards that run the radio image in a room, with no host between them."""

import secrets

from ..captures.pairs.pairing import Pair
from ..coding.progress import progress_bar
from .eavesdropper import Eavesdropper
from .ether import Channel, Ether
from .journal import BOB, Journal
from .label import RadioImage
from .multipath import Multipath
from .replay import Replay
from .room import Room
from .scene import Scene

_STEP_SECONDS = 0.1
_AFTER_CAPTURES_SECONDS = 1.0  # for the boards to use what they have gathered


class Run:
    """One scene, ready to be played. Eve costs time and memory, so she is there only if asked for."""

    def __init__(self, image: RadioImage, scene: Scene, with_eve: bool = False, captures: Pair | None = None) -> None:
        self.image, self.scene = image, scene
        self.seed = secrets.randbits(32) if scene.seed is None else scene.seed
        self.replay, boards = Replay(captures, scene.snr_db) if captures else None, 2 * scene.pairs
        channel: Channel = self.replay or Multipath(
            scene.doppler_hz, scene.snr_db, self.seed, boards, scene.eve_correlation
        )
        self.room, self.journal = Room(Ether(channel, scene.loss, self.seed)), Journal()
        self.room.ether.silences = [(1e6 * start, 1e6 * end) for start, end in scene.absences]
        for _ in range(boards):
            self.room.add_board(image).observer = self.journal.note
        self.eve = Eavesdropper(self.room.ether) if with_eve else None
        self._resets = 0

    @property
    def seconds(self) -> float:
        return self.room.now / 1e6

    def _reset_a_board(self) -> None:
        links = [boards for boards in self.journal.links.values() if 0 in boards.values()]
        number = links[-1].get((BOB + self._resets) % 2, 0) if links else 0
        self._resets += 1
        self.room.nodes[number].reset(self.room.now)
        self.journal.story.append((self.seconds, f"board {number + 1} is reset"))

    def play(self, progress: bool = False) -> None:
        """To the scene's end, or a little past the captures'. Raises FadekeyError if a firmware goes wrong."""
        end, resets = self.scene.seconds, sorted(self.scene.resets)
        with progress_bar(end, "simulating", "", progress) as bar:
            seconds = 0.0
            while seconds < end:
                seconds = min(round(seconds + _STEP_SECONDS, 6), end, *resets[:1])
                self.room.run_until(1e6 * seconds)
                while resets and resets[0] <= seconds:
                    resets.pop(0)
                    self._reset_a_board()
                if self.replay and self.replay.ended:
                    end = min(end, seconds + _AFTER_CAPTURES_SECONDS)
                bar.update(seconds - bar.n)
