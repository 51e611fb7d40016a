"""From a formula's text to its tree.

Python's parser reads it, and only what the language has is taken.
"""

import ast
import keyword
import math
import re
import unicodedata
import warnings

from rtpsim.errors import suggest
from rtpsim.formulas.language import ALIASES, DRAWS, FUNCTIONS, SENSES, Node, Scope

LONGEST, DEEPEST = 2000, 100  # characters, and levels of operations
_RESPELLED = {"^": "**", "²": "**2", "³": "**3", "π": "pi", "≤": "<=", "≥": ">="}
_RESPELLED |= (
    dict.fromkeys("−–", "-")
    | dict.fromkeys("×·⋅", "*")
    | dict.fromkeys("\n\r\t\N{NO-BREAK SPACE}", " ")
)
_MARK = "__"  # after a name that is a keyword of Python's, such as lambda
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_NO_WORD = r"(?!(?:and|or|if|else)\b)"
_HINTS = (
    (
        rf"(?<![\w.])\d+\.?\d*\s*(?![eE][-+]?\d){_NO_WORD}(?=[^\W\d]|\()",
        "a product needs a *",
    ),  # 2x
    (rf"\)\s*{_NO_WORD}(?=[\w(])", "a product needs a *"),  # (1 + a)x
    (r"(?<![<>=!])(?==(?!=))", "compare with =="),
    (r"(?=&&|\|\||!(?!=))", "write 'and', 'or' and 'not'"),
    (r"(?=\|)", "write abs(…) for |…|, and 'or' for |"),
    (r"(?=[\[\]{}])", "only round brackets are allowed"),
)


class FormulaError(ValueError):
    """A formula that cannot be read."""


class Unbound(ValueError):
    """A name that only a model can give a meaning to."""


def plain(name: str) -> str:
    """Returns the name as the parser spells it: the two µ of Unicode are one."""
    return unicodedata.normalize("NFKC", name)


def _in_pythons_spelling(text: str) -> tuple[str, list[int]]:
    """Returns the text as Python spells it, and for each of its bytes the place in `text`."""
    ends = {
        word.end() - 1
        for word in re.finditer(r"(?<![\w\"'])\w+", text)
        if keyword.iskeyword(word[0]) and word[0] not in ("and", "or", "not", "if", "else")
    }
    pieces = [
        _RESPELLED.get(each, each) + _MARK * (place in ends) for place, each in enumerate(text)
    ]
    places = [place for place, piece in enumerate(pieces) for _ in piece.encode(errors="replace")]
    return "".join(pieces), places


class _Parser:
    """Without a `scope`, any name is taken for a parameter."""

    def __init__(self, text: str, scope: Scope | None, may_draw: bool) -> None:
        self.text, self.scope, self.may_draw = text, scope, may_draw
        self.source, self.places = _in_pythons_spelling(text)

    def fault(self, problem: str, place: int) -> FormulaError:
        start = max(place - 30, 0)
        shown = (
            "…" * bool(start) + self.text[start : place + 30] + "…" * (place + 30 < len(self.text))
        )
        return FormulaError(f"at character {place + 1} of '{shown}': {problem}")

    def at(self, node: ast.AST, problem: str) -> FormulaError:
        return self.fault(
            problem, self.places[min(getattr(node, "col_offset", 0), len(self.places) - 1)]
        )

    def _explain(self, error: SyntaxError) -> FormulaError:
        if self.text.count("(") != self.text.count(")"):
            quotes = "; if YAML has split the formula at a comma, put it in quotes"
            if self.text.count("(") > self.text.count(")"):
                return self.fault(f"a bracket is never closed{quotes}", self.text.index("("))
            return self.fault(f"a bracket was never opened{quotes}", self.text.rindex(")"))
        before = len(self.source[: (error.offset or len(self.source)) - 1].encode(errors="replace"))
        place = self.places[min(before, len(self.places) - 1)]
        return self._find_hint() or self.fault(
            "this cannot be read; is an operator or a number missing?", place
        )

    def _find_hint(self) -> FormulaError | None:
        for pattern, hint in _HINTS:
            found = re.search(pattern, self.text)
            if found:
                return self.fault(hint, found.end())
        return None

    def parse(self) -> Node:
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.node(ast.parse(self.source, mode="eval").body, 0)
        except SyntaxError as error:
            raise self._explain(error) from None
        except (RecursionError, MemoryError):
            raise self.fault(f"it is over {DEEPEST} levels deep", 0) from None

    def node(self, given: ast.expr, depth: int) -> Node:
        def made(kind: str, *children: ast.expr) -> Node:
            return Node(kind, tuple(self.node(each, depth + 1) for each in children))

        if depth > DEEPEST:
            raise self.at(given, f"it is over {DEEPEST} levels deep")
        match given:
            case ast.Constant(value=int() | float() as number):
                if not abs(number) < 1e38:
                    raise self.at(given, "this number is too large")
                return Node("number", value=float(number))
            case ast.Name(id=name):
                return self.parse_name(given, name.removesuffix(_MARK))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.node(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as sign, operand=operand):
                return made("not" if isinstance(sign, ast.Not) else "negative", operand)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return made(_OPERATORS[type(operator)], left, right)
            case ast.BoolOp(joint, values):
                return made(_OPERATORS[type(joint)], *values)
            case ast.Compare(left, tests, others) if all(
                type(each) in _OPERATORS for each in tests
            ):
                if any(
                    isinstance(inner, ast.Compare)
                    for each in others[:-1]
                    for inner in ast.walk(each)
                ):
                    raise self.at(
                        given, "a comparison must not stand in the middle of a chain of them"
                    )
                sides = zip(tests, [left, *others], others, strict=False)
                pairs = [
                    made(_OPERATORS[type(test)], first, second) for test, first, second in sides
                ]
                return pairs[0] if len(pairs) == 1 else Node("and", tuple(pairs))
            case ast.IfExp(test, chosen, other):
                return made("where", test, chosen, other)
            case ast.Call(ast.Name(id="state"), arguments, []):
                return self.state(given, arguments)
            case ast.Call(ast.Name(id=name), arguments, []):
                return self.parse_call(
                    given, name.removesuffix(_MARK), made("", *arguments).children
                )
            case ast.Call(ast.Attribute(attr=name)):
                raise self.at(given, f"write a function by its bare name, as {name}(…)")
            case ast.Tuple():
                raise self.at(
                    given,
                    "a comma only parts the arguments of a function; write decimals with a point",
                )
        raise self._find_hint() or self.at(given, "a formula cannot hold this")

    def parse_name(self, given: ast.AST, name: str) -> Node:
        scope = self.scope
        if name == "pi":
            return Node("number", value=math.pi)
        if name in SENSES:
            if scope and scope.dimensions not in SENSES[name]:
                needed = " or ".join(map(str, SENSES[name]))
                raise self.at(
                    given,
                    f"'{name}' needs {needed} dimensions, and this model has {scope.dimensions}",
                )
            return Node(name)
        if scope and name in scope.fields:
            return Node("field", tuple(map(Node, "xyz"[: scope.dimensions])), name)
        if scope and name in scope.variables:
            return Node("variable", value=name)
        if name in FUNCTIONS or (scope and name in scope.tables):
            raise self.at(given, f"'{name}' is a function; write {name}(…)")
        if scope is None or name in scope.parameters:
            return Node("parameter", value=name)
        if name == "e":
            raise self.at(given, "unknown name 'e'; write exp(…) for its powers")
        senses = [key for key, dimensions in SENSES.items() if scope.dimensions in dimensions]
        hint = suggest(name, [*scope.parameters, *scope.variables, *scope.fields, *senses, "pi"])
        raise self.at(given, f"unknown name '{name}', which is not under 'parameters'; {hint}")

    def state(self, given: ast.AST, arguments: list[ast.expr]) -> Node:
        match arguments:
            case [ast.Constant(value=str() as name)] | [ast.Name(id=name)]:
                if self.scope and name not in self.scope.states:
                    raise self.at(
                        given, f"no state is named '{name}'; {suggest(name, self.scope.states)}"
                    )
                return Node("state", value=self.scope.states.index(name) if self.scope else 0)
        raise self.at(given, 'state takes one name, as in state("run")')

    def parse_call(self, given: ast.AST, name: str, arguments: tuple[Node, ...]) -> Node:
        most: float
        scope = self.scope
        if scope is None and name not in FUNCTIONS:
            return Node("table", arguments, name)
        if scope and name in scope.tables:
            node = Node("table", arguments, name)
            (fewest, most) = (len(scope.tables[name].shape),) * 2
        elif name in DRAWS:
            if not self.may_draw:
                raise self.at(
                    given, f"{name}() can be drawn only in a variable's 'start' and in 'set'"
                )
            node, fewest, most = Node(name), 0, 0
        elif ALIASES.get(name, name) in FUNCTIONS:
            name = ALIASES.get(name, name)
            node = Node(name, arguments)
            (fewest, most) = FUNCTIONS[name]
        elif (
            name in SENSES
            or name == "pi"
            or (scope and name in (*scope.parameters, *scope.variables, *scope.fields))
        ):
            raise self.at(given, f"'{name}' is no function; a product needs a *")
        else:
            hint = suggest(name, [*FUNCTIONS, *(scope.tables if scope else ())])
            raise self.at(given, f"unknown function '{name}'; {hint}")
        if not fewest <= len(arguments) <= most:
            raise self.at(
                given,
                f"{name} takes {fewest}{' or more' * (most > fewest)} arguments, not "
                f"{len(arguments)}",
            )
        return node


def parse(text: str, scope: Scope | None, may_draw: bool = False) -> Node:
    if len(text) > LONGEST:
        raise FormulaError(
            f"a formula may have {LONGEST:,} characters, and this one has {len(text):,}"
        )
    text = text.strip()
    if not text:
        raise FormulaError("a formula must not be empty")
    parser = _Parser(text, scope, may_draw)
    odd = re.search(r"[#\\\x00-\x08\ud800-\udfff]", text)
    if odd:
        raise parser.fault("a formula cannot hold this", odd.start())
    return parser.parse()
