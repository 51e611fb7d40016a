"""The failures that users are meant to read, as opposed to bugs."""

import difflib
from collections.abc import Iterable


class RtpsimError(Exception):
    """A failure whose message says all that a user needs."""


class InputError(RtpsimError, ValueError):
    """A config, file or option that cannot be used as it is."""


class NoTheory(RtpsimError):
    """There is no exact result; the message says why."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """What is allowed in place of `word`, led by the nearest choice if one is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Allowed: {', '.join(choices)}"
