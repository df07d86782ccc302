"""The numbers of the serial protocol, shared by the board and the host."""

SERIAL_VERSION = 1
HELLO, STATUS, ECHO, SELF_TEST, READ, BEGIN, WRITE, COMMIT = range(0x40, 0x48)
SETUP, LOAD, START, PUT, STEP, GET, RESULT, EXIT = range(0x48, 0x50)
ANSWER = 0x80

PRODUCTION, HAS_DECODER, HAS_CONDITIONING, HAS_VERSION_2 = 1, 2, 4, 8  # in the answer to HELLO
PASSIVE_ONLY, IDEAL_SOURCE, USE_PROFILE, TAGGED, CHAINED, WITH_SECRET = 1, 2, 4, 8, 16, 32  # in SETUP
SECRET_SIZE = 32  # with WITH_SECRET, the end of SETUP
TAG_WORDS = 4  # with TAGGED, a loaded probe begins with its context and its time, in two 16-bit words each
