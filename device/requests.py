"""The numbers of the serial protocol, shared by the board and the host."""

SERIAL_VERSION = 1
HELLO, STATUS, ECHO, SELF_TEST, READ, BEGIN, WRITE, COMMIT = range(0x40, 0x48)
SETUP, LOAD, START, PUT, STEP, GET, RESULT, EXIT = range(0x48, 0x50)
ANSWER = 0x80

PRODUCTION, HAS_DECODER, HAS_CONDITIONING = 1, 2, 4  # in the answer to HELLO
PASSIVE_ONLY, IDEAL_SOURCE, USE_PROFILE = 1, 2, 4  # in SETUP
