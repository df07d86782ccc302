"""Error codes, numbered as in the C library and on the serial link."""

DAMAGED = -1
VERSION = -2
TOO_LARGE = -3
OPTIONS = -4
NEEDS_PSK = -5
RUNG = -6
STATE = -7
MESSAGE = -8
STALE = -9
FORGED = -10
TABLE = -11
SETTINGS = -12
EXHAUSTED = -13
CONFIRM = -14
HEALTH = -15
PEER = -16
COMMAND = -17
NO_SESSION = -18
LOCKED = -19
STORAGE = -20
MISSING = -21
CHAIN = -22
CONTEXTS = -23
ON_AIR = -30
NOT_FOR_RADIO = -31

_CAUSES = (
    "the table or profile is damaged",
    "the format is newer than this version of fadekey reads",
    "it is too large for this build",
    "an option is out of range or not in this build",
    "incremental mode needs a pre-shared key, or passive_only",
    "the table has no rung that nets secret bits at this setting",
    "the call is out of turn",
    "a message is malformed",
    "a message is out of turn",
    "a message is not under this side's pre-shared key",
    "the two sides have different tables",
    "the two sides have different settings",
    "the block limit was reached before the ledger covered the key",
    "the two sides could not confirm one secret",
    "the source failed a health test: it is stuck or repeats itself",
    "the other side gave up",
    "the board does not know this request",
    "the board was reset",
    "production firmware refuses this, or the pre-shared key is wrong",
    "what was written does not read back",
    "the board has no table or profile yet",
    "the other side is not on this chain of keys: one of the two was reset, or they added different secrets",
    "there are more contexts than the profile or this build has room for",
)


def cause(code: int) -> str:
    if code == ON_AIR:
        return "a radio image agrees keys over the air, and takes no part in a host's exchange"
    if code == NOT_FOR_RADIO:
        return "a radio image needs a table of length 64 or more, and a profile for one RSSI on 16 channels"
    return _CAUSES[-1 - code] if -len(_CAUSES) <= code < 0 else "error %d" % code


class DeviceError(Exception):
    def __init__(self, code: int, detail: str = "") -> None:
        super().__init__(detail or cause(code))
        self.code = code
