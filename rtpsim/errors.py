"""The failures that users are meant to read, as opposed to bugs."""

import difflib
import re
import warnings
from collections.abc import Iterable

# Messages are written with flags. A caller in Python is shown the keyword of the same name.
on_command_line = False
# The flags that take no value. A test holds this list to the commands' own options.
SWITCHES = (
    "check-steps",
    "force",
    "ignore-z",
    "keep-drift",
    "non-motile",
    "partial",
    "projected",
    "residuals",
    "speed-spread",
)
_SPELT_OTHERWISE = {" -o": " output=", " --set seed": " seed"}
_QUOTATION_OR_FLAG = re.compile(
    r"""
    (?<!\w) '[^']*' (?!\w)                # what the user typed, such as the formula '--x'
    | (?<![\w/.-]) -- (?P<flag> [a-z]+ (-[a-z]+)* ) (?! [\w-] | \.\w )
      (\ (?P<value> [\w+]+ [=/,] [\w=/,+]* \w | (mean|drop|xla) \b ))?
    """,
    re.VERBOSE,
)


def _as_keyword(match: re.Match[str]) -> str:
    flag, value = match["flag"], match["value"]
    if flag is None:
        return match[0]
    keyword = flag.replace("-", "_")
    if flag in SWITCHES:
        return match[0].replace(f"--{flag}", f"{keyword}=True")
    return f"{keyword}='{value}'" if value else keyword


def worded(message: str) -> str:
    """Returns the message as its reader would type it: in Python, every flag becomes a keyword."""
    if on_command_line:
        return message
    for flag, keyword in _SPELT_OTHERWISE.items():
        message = re.sub(rf"{flag}\b(?!-)", keyword, message)
    return _QUOTATION_OR_FLAG.sub(_as_keyword, message)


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
    """Returns what is allowed in place of `word`, led by the nearest choice if one is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Allowed: {', '.join(choices)}"
