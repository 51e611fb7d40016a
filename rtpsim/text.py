"""Text as editors and spreadsheets save it, and as terminals can safely show it."""

import textwrap

WIDTH = 80
FALLBACK = "replace"  # what becomes of bytes that do not fit the encoding
LIKELY_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def encoding_of(head: bytes) -> str:
    """Return the encoding of a text that begins so. A byte-order mark is no part of the text."""
    import charset_normalizer  # here, so that --help does not wait for it

    # The head of a file may end within a character.
    whole = head.rstrip(bytes(range(128, 256))) if len(head) > 4096 else head
    match = charset_normalizer.from_bytes(
        whole, cp_isolation=LIKELY_ENCODINGS, threshold=1, preemptive_behaviour=False
    ).best()
    return "utf_8_sig" if match is None or match.encoding == "utf_8" else match.encoding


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
