"""The two ways that anything in fadekey fails. Each message is one line that names the cause."""


class FadekeyError(Exception):
    """The work ran but did not succeed: no key, or a bad link. Exit status 1."""


class InputError(FadekeyError, ValueError):
    """A file, an option or the set-up is wrong. Exit status 2."""


def missing_extra(what: str, extra: str) -> InputError:
    return InputError(f'{what} needs an extra: run pip install "fadekey[{extra}]"')
