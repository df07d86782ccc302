"""What a column's name says about it, in the spellings that loggers use."""

import enum
import functools
import re


class Meaning(enum.Enum):
    """The value is the reason that a report gives for such a column."""

    STRENGTH = "named as a signal strength"
    RESPONSE = "named as a channel response"
    LEVEL = "named as a level"  # vague, so it counts only where nothing better does
    CONTEXT = "a public setting of the probe"
    SEQUENCE = "a counter"
    TIME = "a time, which is public"
    GAP = "a gap between packets, which is public"
    DELAY = "a delay or a distance, which is public"
    SENDER = "an address"
    OTHER = "not a measurement of the channel's gain"
    UNKNOWN = "its name is not that of a measurement"


MEASUREMENTS = (Meaning.STRENGTH, Meaning.RESPONSE, Meaning.LEVEL)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STRENGTH = _words("rssi rss rsl rsrp rscp rcpi rxlev pathloss antsignal strength prx")
_RESPONSE = _words("csi cfr cir amplitude amplitudes ampl amp amps magnitude magnitudes mag abs")
_TONE = _words("subcarrier subcarriers sub sc tone tones carrier bin tap")
_PARTS = _words("re im real imag imaginary i q inphase quadrature")
_LEVEL = _words("signal sig level lvl power pwr dbm db gain sample samples value val reading measurement envelope")
_PATH = _words("channel chan chn chnl ch freq frequency antenna antennas ant chain stream core")
_SETTING = _PATH | _words(
    "hop mhz khz ghz band chanspec arfcn earfcn beam sector polarization polarisation rate datarate bitrate mbps kbps "
    "mcs sf dr datr spreading modulation phy bw cbw bandwidth nss stbc eirp txp ptx pa attenuation atten context "
    "setting"
)
_TRANSMIT = _words("tx transmit transmitted transmission output out")
_POWER = _words("power pwr pow dbm db level lvl gain")
TIME_UNITS = {
    word: seconds
    for seconds, words in (
        (1e-9, "ns nsec nanos nanosecond nanoseconds"),
        (1e-6, "us μs usec usecs micros microsecond microseconds tsf tsft mactime"),
        (1e-3, "ms msec msecs millis millisecond milliseconds"),
        (1.0, "s sec secs second seconds"),
        (60.0, "minute minutes"),
        (3600.0, "hour hours"),
        (86400.0, "day days"),
    )
    for word in words.split()
}
_TIME = _words(
    "time times timestamp timestamps stamp ts tmst date datetime epoch clock tick ticks uptime elapsed utc unix year "
    "month zeit"
)
_GAP = _words("delta dt gap gaps interval iat ipi ipd interarrival inter spacing period since")
_DELAY = _words("rtt rtd latency delay tof toa duration airtime jitter trip roundtrip ping distance dist range")
_SEQUENCE = _words("seq seqn seqno seqnum sequence sn fcnt")
_COUNT = _words("id index idx no nr num number count counter cnt n packet pkt frame probe row round unnamed #")
_SENDER = _words("mac addr address src source sa ta sender from bssid node device dev side role direction dir")
_OTHER = _words(
    "noise nf snr lsnr sinr rsrq lqi quality agc fft evm cfo sfo phase angle len length size bytes crc fcs status "
    "state flags retry retries battery batt vbat voltage temp temperature humidity pressure lat latitude lon lng "
    "longitude alt altitude roll pitch yaw speed velocity heading accel gyro heap dst da ra destination eve "
    "eavesdropper attacker ae be"
)
_DERIVED = _words("avg average mean median filtered filt smooth smoothed kalman ewma std var min max norm normalized")
# Alice's word, then Bob's.
_SIDES = [
    tuple(map(_words, sides.split("/")))
    for sides in (
        "alice/bob", "a/b", "ab/ba", "gw gateway/ed node device", "ap/sta client", "server/client", "master/slave",
        "ul up uplink/dl down downlink", "central/peripheral", "initiator/reflector responder", "local/remote peer",
        "forward fwd/reverse rev backward",
    )
]  # fmt: skip
_SIDE_WORDS = frozenset().union(*(side for sides in _SIDES for side in sides))
_FILLERS = _words("rx recv received radio wlan ble lora center centre factor data sel of local path loss round floor")
_PIECES = sorted(
    word
    for word in _STRENGTH | _RESPONSE | _TONE | _LEVEL | _SETTING | _TRANSMIT | _POWER | set(TIME_UNITS) | _TIME | _GAP
    | _DELAY | _SEQUENCE | _COUNT | _SENDER | _OTHER | _DERIVED | _SIDE_WORDS | _FILLERS
    if len(word) > 2 or word in ("tx", "rx", "id", "no", "ms", "us", "db", "ch", "of")
)  # fmt: skip
_KNOWN = frozenset(_PIECES)
_LONGEST_NAME = 80


def _run_together(word: str) -> list[str] | None:
    """The known words of which this one is made, as "txpower" is of two; None if some of it is left over."""
    if word in _KNOWN:
        return [word]
    for cut in range(len(word) - 2, 1, -1):
        if word[:cut] in _KNOWN and (rest := _run_together(word[cut:])):
            return [word[:cut], *rest]
    return None


@functools.lru_cache(maxsize=16384)
def words_of(name: str) -> frozenset[str]:
    """A name's words in lower case, without its numbers."""
    words: list[str] = []
    for run in re.findall(r"[^\W\d_]+|#", name[:_LONGEST_NAME]):
        humps = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", run).lower().split()
        if not any(hump in _KNOWN and len(hump) > 2 for hump in humps):
            humps = [run.lower()]  # the letter case means nothing here
        words += _run_together(run.lower()) or [word for hump in humps for word in _run_together(hump) or [hump]]
    return frozenset(words)


def stem_of(name: str) -> str:
    """What the numbered columns of one family have in common."""
    return re.sub(r"[-+]?\d+(\.\d+)?", "0", name.lower())


def meaning_of(name: str) -> Meaning:
    """The first rule that fits decides, so "rssi_time" is a time and "rssi_ch37" a signal strength."""
    words, numbered = words_of(name), any(map(str.isdigit, name))
    strength = bool(words & _STRENGTH) or {"path", "loss"} <= words
    received = "signal" in words or bool(words & {"rx", "recv", "received"} and words & _POWER - {"gain"})
    rules = (
        (words & _DELAY and not strength, Meaning.DELAY),
        (words & _GAP or (words & _TIME and "diff" in words), Meaning.OTHER if strength else Meaning.GAP),
        (words & _TIME, Meaning.TIME),
        (words & _OTHER, Meaning.OTHER),
        (strength, Meaning.STRENGTH),
        (words & _TRANSMIT and words & _POWER and not received, Meaning.CONTEXT),
        (received, Meaning.STRENGTH),
        (words & _RESPONSE or (words & (_TONE | {"h"}) and numbered), Meaning.RESPONSE),
        (words & _PARTS and len(words) <= 2 and not words & _COUNT, Meaning.RESPONSE),
        (words & _PATH and words & _POWER and "setting" not in words, Meaning.LEVEL),
        (words & (_SETTING | _TONE), Meaning.CONTEXT),
        (words & set(TIME_UNITS) or words == {"t"}, Meaning.TIME),
        (words & _SEQUENCE, Meaning.SEQUENCE),
        (words & _SENDER and not words & _LEVEL, Meaning.SENDER),
        (words & _COUNT, Meaning.SEQUENCE),
        (words & _LEVEL or words & {"alice", "bob"}, Meaning.LEVEL),
    )
    return next((meaning for fits, meaning in rules if fits), Meaning.UNKNOWN)


def time_unit(name: str) -> float | None:
    """Seconds for each count of a time column, if its name tells."""
    return min((TIME_UNITS[word] for word in words_of(name) if word in TIME_UNITS), default=None)


def is_senders_number(name: str) -> bool:
    """Whether a counter is named as the packet's own number, rather than as a row of the log."""
    return bool(words_of(name) & _SEQUENCE)


def is_derived(name: str) -> bool:
    """Whether the name is that of an average or the like."""
    return bool(words_of(name) & _DERIVED)


def is_path(name: str) -> bool:
    """Whether the name speaks of one radio's channels, antennas or subcarriers."""
    return bool(words_of(name) & (_PATH | _TONE | _PARTS))


def is_device(name: str) -> bool:
    """Whether the name speaks of a node."""
    return bool(words_of(name) & _SENDER)


def sides_of(names: list[str]) -> list[int] | None:
    """0 for each of Alice's names and 1 for each of Bob's; None unless they all tell, half of them for each."""
    for ours, theirs in _SIDES:
        found = [(bool(words_of(name) & ours), bool(words_of(name) & theirs)) for name in names]
        if all(alice != bob for alice, bob in found) and 2 * sum(bob for _, bob in found) == len(names):
            return [int(bob) for _, bob in found]
    return None
