"""Writes the style sheets of an SVG file into its elements.

svgelements knows only the plainest selectors, and neither their precedence nor `!important`.
"""

import collections
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_IMPORTANT = re.compile(r"!\s*important", re.IGNORECASE)
_NAME = re.compile(r"[.#]?[\w-]+")  # of a tag, a class or an id
_UNKNOWN = re.compile(r"[^\w\s.#*>-]")
_NOT_AT_REST = re.compile(r":(hover|active|focus|target)")
_DECIDES_SHAPES = re.compile(r"fill|stroke|display|visibility|opacity|transform|clip|mask")


class _Rule(NamedTuple):
    specificity: tuple[int, int, int]
    order: int
    steps: list[str]  # such as ["g.chip", ">", "circle"]
    declarations: list[str]


def tag_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _blocks(sheet: str) -> Iterator[tuple[str, str]]:
    """Yield the selectors and the body of each rule. Pass over `@media` and the like."""
    depth, selectors = 0, ""
    for text, brace in re.findall(r"([^{}]*)([{}]|$)", _COMMENT.sub("", sheet)):
        if brace == "{" and depth == 0:
            selectors = text.rpartition(";")[2].strip()
        if brace == "}" and depth == 1 and not selectors.startswith("@"):
            yield selectors, text
        depth += 1 if brace == "{" else -1


def _rules(sheet: str) -> Iterator[_Rule]:
    for order, (selectors, body) in enumerate(_blocks(sheet)):
        declarations = [each.strip() for each in body.split(";")]
        for selector in map(str.strip, selectors.split(",")):
            if not selector or _NOT_AT_REST.search(selector):
                continue
            if _UNKNOWN.search(selector):
                if not any(map(_DECIDES_SHAPES.match, declarations)):
                    continue
                raise ValueError(
                    f"has a style for '{selector[:80]}', which is not applied; select by tag, "
                    "class or id, or save it with the styles as attributes"
                )
            ids, classes = selector.count("#"), selector.count(".")
            specificity = ids, classes, len(_NAME.findall(selector)) - ids - classes
            yield _Rule(specificity, order, selector.replace(">", " > ").split(), declarations)


def _names_of(element: Element) -> set[str]:
    classes = [f".{each}" for each in element.get("class", "").split()]
    return {"*", tag_of(element), f"#{element.get('id', '')}", *classes}


def _matches(steps: list[str], lineage: list[set[str]]) -> bool:
    """The lineage holds the names of each element, from the root to the one in question."""
    fits = {-1}  # the places in it at which the steps so far may end
    is_child = False
    for step in steps:
        if step != ">":
            needed = set(_NAME.findall(step))
            places = [i + 1 for i in fits] if is_child else range(min(fits) + 1, len(lineage))
            fits = {i for i in places if i < len(lineage) and needed <= lineage[i]}
        if not fits:
            return False
        is_child = step == ">"
    return len(lineage) - 1 in fits


def inline_styles(root: Element) -> None:
    """Give each element the declarations that apply to it, with the strongest last."""
    sheets = [each for each in root.iter() if tag_of(each) == "style"]
    by_name = collections.defaultdict[str, list[_Rule]](list)
    for rule in _rules("\n".join(each.text or "" for each in sheets)):
        by_name[["*", *_NAME.findall(rule.steps[-1])][-1]].append(rule)
    for each in sheets:
        each.text = ""

    def visit(element: Element, ancestors: list[set[str]]) -> None:
        lineage = [*ancestors, _names_of(element)]
        rules = sorted(rule for name in lineage[-1] for rule in by_name.get(name, ()))
        applied = [x for rule in rules if _matches(rule.steps, lineage) for x in rule.declarations]
        applied += element.get("style", "").split(";")
        applied.sort(key=lambda each: bool(_IMPORTANT.search(each)))
        if any(applied):
            element.set("style", _IMPORTANT.sub("", ";".join(applied)))
        for child in element:
            visit(child, lineage)

    visit(root, [])
