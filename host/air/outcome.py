"""What came of a run, in the terms of `emulate`."""

from collections import Counter
from dataclasses import dataclass, field

from ...codegen.build.radio_sources import PASSIVE_ONLY
from .journal import ALICE, BOB, Exchange
from .label import Event
from .rows import shared_probes
from .run import Run


@dataclass
class AirResult:
    """Totals over all the pairs in the room."""

    board: str
    seed: int
    seconds: float  # simulated
    key_bits: int = 128
    agreed: int = 0
    failed: int = 0
    mismatched: int = 0
    first_key_seconds: float | None = None
    secret_bits: int = 0  # the lower of the two ledgers, over the agreed keys
    public_bits: int = 0
    probes: int = 0  # that both sides have
    packets: int = 0
    samples: int = 0
    blocks: int = 0
    messages: int = 0
    links: int = 0  # how often two boards found each other
    keys_by_board: list[int] = field(default_factory=list)
    test_keys: bool = True
    instructions: dict[str, int] | None = None  # all that each side ran, for each agreed key
    ram_bytes: int = 0  # with the peak stack
    stack_bytes: int = 0
    flash_bytes: int = 0
    displays: list[list[str]] = field(default_factory=list)  # each board's LEDs at the end
    causes: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    story: list[tuple[float, str]] = field(default_factory=list, repr=False)
    keys: list[bytes] = field(default_factory=list, repr=False)
    cause: str = ""  # why there is no key, if there is none


def _count(result: AirResult, exchange: Exchange, link_lasts: bool) -> None:
    if account := exchange.accounts.get(ALICE):
        result.blocks += account.blocks
        result.samples += account.blocks * account.block_length
        result.public_bits += account.public_bits
    if exchange.agreed:
        result.agreed += 1
        result.secret_bits += exchange.secret_bits
        result.keys.append(exchange.keys[ALICE].key)
        result.key_bits = 8 * len(result.keys[-1])
        result.first_key_seconds = round(min(result.first_key_seconds or exchange.seconds, exchange.seconds), 3)
        for ending in exchange.keys.values():
            result.keys_by_board[ending.board] += 1
    elif exchange.mismatched:
        result.mismatched += 1
    elif exchange.failure or not link_lasts:
        result.failed += 1
        half_done = "only Bob had the key when the link broke" if exchange.keys else "the link broke"
        result.causes[exchange.failure or half_done] += 1


def _why_no_key(run: Run, result: AirResult) -> str:
    statuses = run.journal.latest.values()
    too_strong, too_weak = sum(each.too_strong for each in statuses), sum(each.too_weak for each in statuses)
    if not result.links:
        return "the boards did not find each other: the signal is too weak, or too many packets are lost"
    if run.replay and run.replay.ended:
        return (
            f"the {result.probes:,} probes from the captures gave too few secret bits: a fitted --profile may get more"
        )
    if max(too_strong, too_weak) > result.probes:
        return "most readings were " + ("clipped: lower the SNR or the power" if too_strong > too_weak else "too weak")
    if not (run.scene.doppler_hz or run.replay):
        return "nothing moves in the room, so its channel holds no secret"
    if result.causes:
        return result.causes.most_common(1)[0][0]
    return f"the ledger did not cover one in {result.seconds:g} s: run for longer, or with more Doppler or SNR"


def summarize(run: Run) -> AirResult:
    journal, nodes, image = run.journal, run.room.nodes, run.image
    result = AirResult(image.board, run.seed, round(run.seconds, 6), keys_by_board=[0] * len(nodes))
    lasting = Counter(status.address for status in journal.latest.values() if status.linked)
    for (address, _), exchange in journal.exchanges.items():
        _count(result, exchange, lasting[address] == 2)
    result.probes, result.packets = len(shared_probes(*journal.probes)), run.room.ether.packets
    result.messages, result.links = journal.counts[Event.SPOKE], sum(len(each) == 2 for each in journal.links.values())
    result.stack_bytes = max(node.peak_stack_bytes() for node in nodes)
    result.ram_bytes, result.flash_bytes = image.static_ram_bytes + result.stack_bytes, len(image.image.binary)
    result.displays, result.story = [node.pins.picture() for node in nodes], sorted(journal.story)
    if result.agreed:
        result.instructions = {
            name: sum(nodes[board].instructions for board, status in journal.latest.items() if status.role == role)
            // result.agreed
            for name, role in (("alice", ALICE), ("bob", BOB))
        }
    else:
        result.cause = _why_no_key(run, result)
    result.notes = [*(run.replay.notes if run.replay else ()), *[PASSIVE_ONLY] * (not image.authenticated)]
    if image.eve_correlation < run.scene.eve_correlation - 1e-9:
        result.notes.append(f"the image pays for an eavesdropper's correlation of only {image.eve_correlation:g}")
    return result
