"""Writes the manual's pages of keys, observables and commands from the source.

    python scripts/reference_pages.py [FOLDER]

A key means what the section `Args:` of its class, or of a base class, says of it. A flag means what
its help says. Whatever has no meaning is named, and the exit status is then 1.
"""

import argparse
import inspect
import re
import sys
import typing
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

import griffe
import typer
from pydantic.fields import FieldInfo
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from rtpsim.basics.grids import Spaced
from rtpsim.basics.values import Frozen
from rtpsim.cli import app
from rtpsim.config.settings import Config
from rtpsim.fields.tables import Table, TableSource
from rtpsim.geometry.rules import Rule
from rtpsim.geometry.starts import Among, Region
from rtpsim.laws.base import Law
from rtpsim.observables import Observable, typed

DOCS = Path(__file__).resolve().parents[1] / "docs"
UNEXPLAINED = "*Not yet explained.*"
NOTICE = "<!-- scripts/reference_pages.py writes this page. Change the source, and run that. -->"
# A model holds a table's numbers, but a config says where they come from.
WRITTEN_AS: dict[type[Frozen], type[Frozen]] = {Table: TableSource}
# Where to read on about the keys whose types lead to no section.
LINKS = {
    "observables": "observables.md",
    "position": "#position",
    "rule": "#rule",
    "sweep": "config.md#overrides-and-sweeps",
    "rare": "rare.md",
}

KEYS_OPENING = """
This page lists every key of a config. [Writing a config](config.md) shows how they go together, and
the entries under `observables` have [a page of their own](observables.md). In Python, the same keys
are the arguments of [classes](python.md).

A vector has one entry for each dimension. Units are your own, and angles are in radians unless you
write them as `68 deg`. Any number under `model` may be a [formula](formulas.md) of its parameters.
"""
OBSERVABLES_OPENING = """
This page lists everything that can stand under `observables` in a config. Name an observable with
its options, or with `true` to take the defaults, as [Writing a config](config.md#observables)
shows. [Result files](results.md) says how each is stored, and [Model and methods](methods.md) how
it is held to theory.
"""
COMMANDS_OPENING = """
This page lists every command and flag, as `rtpsim COMMAND --help` does.
[Writing a config](config.md#commands) shows the usual order of work.
"""


def escape(text: str) -> str:
    """Keeps Markdown from reading a docstring's signs as markup, outside its code spans."""
    return re.sub(r"(`[^`]*`)|([*\[\]])", lambda sign: sign[1] or f"\\{sign[2]}", text)


def unwrap(text: str) -> str:
    """Puts each paragraph on one line, so that no line begins with a formula's minus sign."""
    return "\n\n".join(" ".join(each.split()) for each in text.strip().split("\n\n"))


def table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    """Returns a table of names and their meanings, or nothing if there are no rows."""
    cells = [(name, " ".join(meaning.split()).replace("|", r"\|")) for name, meaning in rows]
    lines = [f"| {name} | {meaning} |" for name, meaning in cells]
    return "\n".join([f"| {heading} | meaning |", "|---|---|", *lines]) if lines else ""


def page(title: str, opening: str, blocks: Iterable[str]) -> str:
    return "\n\n".join(filter(None, [f"# {title}", NOTICE, opening.strip(), *blocks])) + "\n"


# Docstrings


def parse_docstring(kind: type) -> list[griffe.DocstringSection]:
    return griffe.Docstring(kind.__doc__ or "").parse("google", warnings=False)


def description(kind: type) -> str:
    """Returns the prose of a class's own docstring."""
    prose = [each.value for each in parse_docstring(kind) if each.kind == "text"]
    return unwrap(escape("\n\n".join(prose))) or UNEXPLAINED


def meanings(kind: type) -> dict[str, str]:
    """Returns what a class says of each key, or else what its nearest base does."""
    return {
        argument.name: argument.description
        for base in reversed(kind.__mro__)
        if issubclass(base, Frozen)
        for section in parse_docstring(base)
        if section.kind == "parameters"
        for argument in section.value
    }


# Keys


def keys_of(kind: type[Frozen]) -> dict[str, FieldInfo]:
    """Returns the fields that a config can give: those it must, and then as docstrings go."""
    kind.model_rebuild()  # classes are built on first use, which resolves their annotations
    fields = {name: field for name, field in kind.model_fields.items() if not field.exclude}
    if kind is Config:  # a sweep is resolved into its points before any of them is validated
        fields["sweep"] = FieldInfo(default=None)
    required = [name for name, field in fields.items() if field.is_required()]
    return {name: fields[name] for name in [*required, *meanings(kind), *fields] if name in fields}


def classes_in(annotation: object) -> Iterator[type[Frozen]]:
    """Yields the classes within a field's type that have keys of their own."""
    if inspect.isclass(annotation) and issubclass(annotation, Frozen):
        yield WRITTEN_AS.get(annotation, annotation)
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


def variants_of(kind: type[Frozen]) -> dict[str, type[Frozen]]:
    """Returns the laws of a kind by their names, or nothing if it is no kind of law."""
    return kind.registry.members if issubclass(kind, Law) else {}


def sections_below(
    kind: type[Frozen], path: tuple[str, ...] = ()
) -> Iterator[tuple[type[Frozen], tuple[str, ...]]]:
    """Yields every class that a config can reach from this one, with the keys that lead to it."""
    for holder in (kind, *variants_of(kind).values()):
        for name, field in keys_of(holder).items():
            for inner in classes_in(field.annotation):
                if inner is not Observable:
                    yield inner, (*path, name)
                    yield from sections_below(inner, (*path, name))


def with_default(meaning: str, default: object) -> str:
    """Adds a default that is a plain value, unless the meaning speaks of it already."""
    values = default if isinstance(default, tuple) else (default,)
    is_plain = values and all(isinstance(each, str | int | float | Path) for each in values)
    if "default" in meaning or not is_plain or default == "":
        return meaning
    shown = ", ".join(str(each).lower() if isinstance(each, bool) else str(each) for each in values)
    return f"{meaning} By default {shown}."


def key_rows(
    kind: type[Frozen], sections: dict[type[Frozen], str], shared: Container[str] = ()
) -> Iterator[tuple[str, str]]:
    """Yields a row for each key that is not `shared`, with a link to what stands below it."""
    explained = meanings(kind)
    for name, field in keys_of(kind).items():
        if name in shared:
            continue
        meaning = escape(explained[name]) if name in explained else UNEXPLAINED
        below = [f"#{sections[each]}" for each in classes_in(field.annotation) if each in sections]
        target = below[0] if below else LINKS.get(name)
        label = f"[`{name}`]({target})" if target else f"`{name}`"
        if field.is_required():
            yield f"{label} (required)", meaning
        else:
            yield label, with_default(meaning, field.default)


def law_blocks(kind: type[Law], sections: dict[type[Frozen], str]) -> Iterator[str]:
    laws, noun = variants_of(kind), kind.registry.kind
    if laws:
        names = ", ".join(f"`{name}`" for name in laws)
        yield f"The key `{kind.key}` is one of these, or a plug-in's name: {names}."
    else:
        yield f"No {noun} is built in, so the key `{kind.key}` names a [plug-in](extending.md)."
    shared = keys_of(kind)
    if shared:
        yield "All of them take these keys."
        yield table("key", key_rows(kind, sections))
    for name, law in laws.items():
        yield f"### {noun.capitalize()} `{name}`"
        yield description(law)
        yield table("key", key_rows(law, sections, shared))


def key_sections(root: type[Frozen]) -> Iterator[str]:
    """Yields the table of a class's keys, and a section for each class that it leads to."""
    places: dict[type[Frozen], list[tuple[str, ...]]] = {}
    for kind, path in sections_below(root):
        if path not in places.setdefault(kind, []):
            places[kind].append(path)
    sections = {kind: paths[0][-1] for kind, paths in places.items()}
    yield table("key", key_rows(root, sections))
    for kind, paths in places.items():
        yield f"## `{sections[kind]}`"
        dotted = " and ".join(f"`{'.'.join(path)}`" for path in paths)
        yield f"A config gives this under {dotted}."
        if issubclass(kind, Law):
            yield from law_blocks(kind, sections)
        else:
            yield description(kind)
            yield table("key", key_rows(kind, sections))


def subclasses_of(kind: type[Frozen]) -> Iterator[type[Frozen]]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from subclasses_of(subclass)


def value_sections() -> Iterator[str]:
    """Yields the sections on values that are read by hand, so that no field's type names them."""
    yield "## `position`"
    yield "In place of a point or `uniform`, `model.position` may be one of these mappings."
    for kind in subclasses_of(Region):
        if keys_of(kind) and kind is not Among:  # which only a fit can make
            yield description(kind)
            yield table("key", key_rows(kind, {}))
    yield "## `rule`"
    yield "The `rule` of a wall or a medium is one of these, or a plug-in's name."
    rules = Rule.registry.members
    yield table("rule", ((f"`{name}`", description(rule)) for name, rule in rules.items()))
    yield "## Ranges"
    yield "Times, wavenumbers, lags, windows, edges and the values of a sweep may be a range."
    yield table("key", key_rows(Spaced, {}))


def keys_page() -> str:
    return page("Keys", KEYS_OPENING, ["## Top level", *key_sections(Config), *value_sections()])


# Observables


def observables_page() -> str:
    kinds = dict(sorted(Observable.registry.members.items())) | typed.GROUPS
    blocks = [", ".join(f"[`{name}`](#{name})" for name in kinds)]
    for name, kind in kinds.items():
        blocks += [f"## `{name}`", description(kind)]
        if name != "displacement":  # which a config may not give any options
            blocks.append(table("option", key_rows(kind, {})))
    return page("Observables", OBSERVABLES_OPENING, blocks)


# Commands


def choices_in(annotation: object) -> Iterator[str]:
    if typing.get_origin(annotation) is typing.Literal:
        yield from typing.get_args(annotation)
    else:
        for argument in typing.get_args(annotation):
            yield from choices_in(argument)


def parameter_row(parameter: TyperArgument | TyperOption, choices: list[str]) -> tuple[str, str]:
    meaning = escape(parameter.help) if parameter.help else UNEXPLAINED
    if choices:
        meaning += f" One of {', '.join(f'`{each}`' for each in choices)}."
    if isinstance(parameter, TyperArgument):
        return f"`{placeholder(parameter)}`", with_default(meaning, parameter.default)
    flags = [*parameter.opts, *parameter.secondary_opts]
    if not parameter.is_flag:
        flags[-1] += f" {placeholder(parameter)}"
    label = ", ".join(f"`{flag}`" for flag in flags) + " (required)" * parameter.required
    if parameter.is_flag:
        return label, meaning + " It is on by default." * bool(parameter.default)
    return label, with_default(meaning, parameter.default)


def placeholder(parameter: TyperArgument | TyperOption) -> str:
    return parameter.metavar or parameter.name.upper()


def flag_table(command: TyperCommand | TyperGroup) -> str:
    types = typing.get_type_hints(command.callback)
    shown = [each for each in command.params if not each.hidden]
    rows = (parameter_row(each, list(choices_in(types.get(each.name)))) for each in shown)
    return table("argument or flag", rows)


def commands_page() -> str:
    program = typer.main.get_command(app)
    commands = program.commands
    purposes = {name: escape(each.help or "") or UNEXPLAINED for name, each in commands.items()}
    blocks = [
        table("command", ((f"[`{name}`](#{name})", purposes[name]) for name in commands)),
        program.epilog,
        "These flags go with no command.",
        flag_table(program),
    ]
    for name, command in commands.items():
        arguments = [
            placeholder(each) if each.required else f"[{placeholder(each)}]"
            for each in command.params
            if isinstance(each, TyperArgument)
        ]
        usage = " ".join(["rtpsim", name, *arguments, "[FLAGS]"])
        blocks += [f"## `{name}`", unwrap(purposes[name]), f"`{usage}`", flag_table(command)]
    return page("Commands", COMMANDS_OPENING, blocks)


def unexplained_in(text: str) -> Iterator[str]:
    """Yields the heading, and the row if there is one, of all that a page leaves unexplained."""
    heading = ""
    for line in text.splitlines():
        if line.startswith("#"):
            heading = line.lstrip("# ")
        if UNEXPLAINED in line:
            yield f"{heading} {line.partition(UNEXPLAINED)[0].strip('| ')}".strip()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=DOCS)
    folder = parser.parse_args().folder
    pages = {"keys": keys_page(), "observables": observables_page(), "commands": commands_page()}
    lacking = []
    for name, text in pages.items():
        (folder / f"{name}.md").write_text(text, "utf-8")
        lacking += [f"{name}.md: {each}" for each in unexplained_in(text)]
    for each in lacking:
        print(f"the source does not explain {each}", file=sys.stderr)
    return 1 if lacking else 0


if __name__ == "__main__":
    sys.exit(main())
