"""What CPython and type checkers need in place of MicroPython's built-in viper names. No board imports this."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array  # noqa: F401
    from typing import TypeAlias, TypeVar

    Function = TypeVar("Function")

ptr8: "TypeAlias" = bytearray
ptr32: "TypeAlias" = "array[int]"  # a name for type checkers; only annotations use it


def const(value: int) -> int:
    return value


class micropython:
    @staticmethod
    def viper(function: "Function") -> "Function":
        return function
