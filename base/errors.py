"""The one error that a user's input can cause."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file and line, or the key, and is meant to be shown as it is."""


def unknown(what: str, given: object, choices: Iterable[str]) -> InputError:
    """An error for a name that is not among `choices`, suggesting the nearest."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(given), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {given!r}.{hint} Choose from: {', '.join(choices)}")


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(f"{purpose} needs the extra {extra!r}: in the checkout, run pip install '.[{extra}]'")
