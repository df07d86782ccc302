"""Two boards agree a key over a UART. Cross TX and RX, join the grounds, and call main() on both."""

from machine import UART, Pin

from fadekey.device.alice import Alice
from fadekey.device.blocks import Blocks
from fadekey.device.bob import Bob
from fadekey.device.frontend import Frontend
from fadekey.device.session import StreamLink, agree
from fadekey.device.store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence


def main(is_alice: bool, psk: bytes, measure: "Callable[[], Sequence[int]]", tx: int = 4, rx: int = 5) -> bytes:
    """`measure()` returns the radio's readings for the next probe; both boards must get the same probes.

    GPIO 4 and 5 suit a Pico and an ESP32. An ESP32's own choice for UART 1 is 9 and 10, which are wired to its flash.
    """
    store = Store()
    party = (Alice if is_alice else Bob)(store.table(), incremental=True, psk=psk)
    blocks = Blocks(party, Frontend(store.profile()))
    return agree(blocks, measure, StreamLink(UART(1, baudrate=115200, tx=Pin(tx), rx=Pin(rx), timeout=1000)))
