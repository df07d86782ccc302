"""All that runs on a MicroPython board, and unchanged on CPython. It imports only what MicroPython has built in.

Import the modules that you use: a board that is only ever Alice then never loads the decoder.
"""
