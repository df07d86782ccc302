"""Whether the C library is there to do the work, as the module `fadekey_native`.

`fadekey generate --format micropython --native ARCH` builds that module. The messages and keys are the same either way.
"""

_INTERFACE = 1  # as in fk_binding.c
module, _obstacle = None, "fadekey_native is from another version of fadekey"
try:
    _found = __import__("fadekey_native")
    if _found.sizes()[0] == _INTERFACE:
        module, _obstacle = _found, ""
except ImportError:
    _obstacle = "fadekey_native is not installed"
except (ValueError, MemoryError, AttributeError) as error:  # as for another CPU, or another .mpy version
    _obstacle = "fadekey_native does not load: %s" % error


def obstacle() -> str:
    """Why the C library is not in use, or "" if it is. One party or front end tells for itself, in its `native`."""
    return _obstacle
