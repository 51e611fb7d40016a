"""YAML and JSON text to plain values, with the line of each, and back."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, ScalarNode, YAMLError, events
from ruamel.yaml.representer import SafeRepresenter

from rtpsim.basics.arrays import Plain
from rtpsim.basics.packed import LONG_RUN
from rtpsim.errors import InputError
from rtpsim.formulas.functions import label_of
from rtpsim.text import decoded

MOST_BYTES, MOST_VALUES, MOST_ENTRIES, MOST_DEPTH = 2_000_000, 150_000, 20_000, 20
KeyPath = tuple[str | int, ...]
_WORDS = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".nan": math.nan,
    ".inf": math.inf,
}
_WHOLE = re.compile(r"[-+]?\d(_?\d){0,40}")
_DECIMAL = re.compile(r"[-+]?(\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(e[-+]?\d+)?", re.IGNORECASE)
_IN_ITS_PLACE = "packed-data-stands-here"
_STANDARD_TAGS = {
    None,
    "!",
    *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")),
}


class Document(NamedTuple):
    name: str
    value: Any
    lines: dict[KeyPath, int]
    folder: Path = Path()  # in which the files that it names are
    resumed: Path | None = None  # the result that it may continue

    def error(self, path: KeyPath, message: str, origin: str = "") -> InputError:
        known = next((path[:n] for n in range(len(path), -1, -1) if path[:n] in self.lines), None)
        place = origin or (self.name if known is None else f"{self.name}, line {self.lines[known]}")
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(
            "."
        )
        return InputError(": ".join(filter(None, (place, key, message))))


def _scalar(event: events.ScalarEvent) -> Plain:
    text = event.value
    if event.style or (event.tag or "").endswith(":str"):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text.replace("_", "")) if _DECIMAL.fullmatch(text) else text


class _Builder:
    """Builds values from the parser's events, so that it can stop at a limit before the damage is
    done.
    """

    def __init__(self, name: str, stream: Iterator[events.Event]) -> None:
        self.document, self._stream = Document(name, None, {}), stream
        self._anchors: dict[str, tuple[Plain, int]] = {}
        self._values = 0

    def _fail(self, event: events.Event, path: KeyPath, message: str) -> InputError:
        return self.document.error(
            path, message, f"{self.document.name}, line {event.start_mark.line + 1}"
        )

    def build(self, event: Any, path: KeyPath) -> Plain:
        before = self._values
        self.document.lines.setdefault(path, event.start_mark.line + 1)
        alias = isinstance(event, events.AliasEvent)
        if alias and event.anchor not in self._anchors:
            raise self._fail(event, path, f"the alias *{event.anchor} has no anchor before it")
        self._values += self._anchors[event.anchor][1] if alias else 1
        if self._values > MOST_VALUES or len(path) > MOST_DEPTH:
            limits = f"{MOST_VALUES:,} values, aliases expanded, and {MOST_DEPTH} levels"
            raise self._fail(event, path[:3], f"the limits are {limits}")
        if path[-1:] == (MOST_ENTRIES,):
            raise self._fail(
                event, path[:-1], f"the limit for any list is {MOST_ENTRIES:,} entries"
            )
        if alias:
            return self._anchors[event.anchor][0]
        if event.tag not in _STANDARD_TAGS:
            raise self._fail(event, path, f"tags such as {event.tag} are not allowed")
        value: Plain
        if isinstance(event, events.SequenceStartEvent):
            value = [
                self.build(item, (*path, index)) for index, item in enumerate(self._until_end())
            ]
        else:
            value = (
                self._mapping(path)
                if isinstance(event, events.MappingStartEvent)
                else _scalar(event)
            )
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _until_end(self) -> Iterator[events.Event]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _mapping(self, path: KeyPath) -> dict[str, Plain]:
        mapping: dict[str, Plain] = {}
        merges = False
        for event in self._until_end():
            if not isinstance(event, events.ScalarEvent):
                raise self._fail(event, path, "a key must be a plain word")
            key, merges = (*path, event.value), merges or (event.value == "<<" and not event.style)
            if event.value in mapping:
                raise self._fail(
                    event, key, f"duplicate key; it is also on line {self.document.lines[key]}"
                )
            self.document.lines[key] = event.start_mark.line + 1
            mapping[event.value] = self.build(next(self._stream), key)
        merged = mapping.pop("<<") if merges else []
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self.document.error((*path, "<<"), "can merge only mappings")
            mapping = defaults | mapping
        return mapping


def parse(text: str, name: str) -> Document:
    text = re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    text = (
        re.sub(r"\t[ \t]*$", "", text, flags=re.MULTILINE)
        if "\t" in text and len(text) < 100_000
        else text
    )
    if text.lstrip().startswith("{"):  # JSON allows tabs, which YAML does not
        text = text.replace("\t", " ")
    stream = YAML(typ="safe").parse(text)
    builder, values = _Builder(name, stream), []
    try:
        for event in stream:
            if (
                isinstance(event, events.NodeEvent)
                and (value := builder.build(event, ())) is not None
            ):
                values.append(value)
                if len(values) > 1:
                    raise InputError(
                        f"{name}, line {event.start_mark.line + 1}: a config must be one YAML "
                        "document"
                    )
    except YAMLError as error:
        raise _syntax_error(error, text, name) from None
    return builder.document._replace(value=values[0] if values else None)


def _syntax_error(error: Any, text: str, name: str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return InputError(f"{name}: not a text file, or it holds a control character")
    if "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
        return InputError(f"{name}, line {mark.line + 1}: found a tab; indent YAML with spaces")
    start = error.context and error.context_mark
    opened = f" ({error.context} from line {start.line + 1})" if start else ""
    return InputError(f"{name}, line {mark.line + 1}: not valid YAML: {error.problem}{opened}")


def read(path: Path) -> Document:
    try:
        with path.open("rb") as stream:
            content = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a config; try 'rtpsim show {path}'")
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit for a config, {MOST_BYTES:,} bytes")
    document = parse(decoded(content), str(path))
    if document.value is None:
        raise InputError(f"{path} is empty; 'rtpsim init' writes a config to start from")
    return document._replace(folder=path.parent)


class _Representer(SafeRepresenter):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sort_base_mapping_type_on_output = False

    def represent_str(self, text: str) -> ScalarNode:
        """Quotes the text that `parse` would take for something else."""
        looks_special = (
            text.lower() in _WORDS
            or text == "<<"
            or _DECIMAL.fullmatch(text)
            or not text.isprintable()
        )
        return self.represent_scalar(
            "tag:yaml.org,2002:str", text, style='"' if looks_special else None
        )

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Representer.add_representer(str, _Representer.represent_str)
_Representer.add_multi_representer(
    object, lambda dumper, function: dumper.represent_str(label_of(function))
)


def dump(value: Any) -> str:
    """Packed tables go past the emitter, which would keep copies of their megabytes."""
    packed: list[str] = []

    def shortened(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: shortened(each) for key, each in part.items()}
        if isinstance(part, list | tuple):
            return list(map(shortened, part))
        if isinstance(part, str) and LONG_RUN.fullmatch(part):
            packed.append(part)
            return _IN_ITS_PLACE
        return part

    yaml, stream = YAML(typ="safe"), io.StringIO()
    yaml.Representer = _Representer
    yaml.default_flow_style, yaml.width = None, 110
    yaml.dump(shortened(value), stream)
    return re.sub(
        _IN_ITS_PLACE, lambda found: packed.pop(0) if packed else found[0], stream.getvalue()
    )
