"""Text as editors and spreadsheets save it, and as terminals can safely show it."""

import codecs
import textwrap
from typing import Any

WIDTH = 80
# an error handler: bytes that do not fit the encoding are read in that code page
FALLBACK = "rtpsim.windows-1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _in_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(FALLBACK, _in_windows_1252)


def encoding_of(head: bytes) -> str:
    """By the byte-order mark; else UTF-16 if every other byte is 0; else UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1:200:2], "utf-16-le"), (head[0:200:2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return "utf-8"


def decoded(content: bytes) -> str:
    return content.decode(encoding_of(content), FALLBACK)


def wrapped(text: str, indent: int = 2) -> str:
    """Each line is folded between words, and goes on `indent` spaces further in."""
    lines = (
        textwrap.fill(
            line,
            WIDTH,
            subsequent_indent=" " * (indent + len(line) - len(line.lstrip())),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for line in text.split("\n")
    )
    return "\n".join(lines)


def printable(text: str) -> str:
    return "".join(
        character if character.isprintable() or character == "\n" else "?" for character in text
    )
