"""The failures that users are meant to read, as opposed to bugs."""

import difflib
import re
import warnings
from collections.abc import Iterable

# messages are written with flags, which a caller in Python gets as keywords
on_command_line = False
_SWITCHES = ("keep-drift", "force", "partial", "ignore-z", "projected")
_WITH_VALUES = ("columns", "duplicates", "shard")
_OTHERS = ("frame-interval", "pixel-size", "z-step", "exposure", "config", "free", "lags", "units")


def worded(message: str) -> str:
    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2] or ""
        if match[1] in _SWITCHES:
            return f"{name}=True{value}"
        is_value = match[1] in _WITH_VALUES and re.fullmatch(r" (mean|drop|\S*[=/,]\S+)", value)
        return f"{name}='{value.strip()}'" if is_value else name + value

    if on_command_line:
        return message
    flags = "|".join((*_SWITCHES, *_WITH_VALUES, *_OTHERS))
    message = re.sub(r"(?<= )-o\b", "output=", message).replace("--set seed", "seed")
    return re.sub(rf"(?<![\w-])--({flags})\b( [\w=/,+]*\w)?", keyword, message)


def warn(message: str) -> None:
    warnings.warn(worded(message), stacklevel=2)


class RtpsimError(Exception):
    """A failure whose message says all that a user needs."""

    def __str__(self) -> str:
        return worded(super().__str__())


class InputError(RtpsimError, ValueError):
    """A config, file or option that cannot be used as it is."""


class MixesWalkers(InputError):
    """An observable combines walkers, of which it is handed only some at a time."""


class NoTheory(RtpsimError):
    """There is no exact result; the message says why."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """What is allowed in place of `word`, led by the nearest choice if one is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Allowed: {', '.join(choices)}"
