"""A digest of a user's function or class: its code, and all that the code reads.

It follows global names, closures, defaults and attributes through the user's own code, and stops at
libraries, of which only names count. So it is the same for every version of JAX and of Python, and
on every device.
"""

import ast
import dis
import functools
import hashlib
import inspect
import linecache
import logging
import numbers
import sys
import types
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

LIBRARIES = {
    "rtpsim",
    "jax",
    "jaxlib",
    "numpy",
    "scipy",
    "pydantic",
    "pydantic_core",
    *sys.stdlib_module_names,
}
KEPT_BITS = 24  # of a number's mantissa, since machines differ in the last bits of exp and its like
_WITHOUT_EFFECT = ("ctx", "kind", "type_comment", "annotation", "returns", "decorator_list")
_MADE_BY_PYDANTIC = ("model_config", "model_post_init", "_abc_impl")


Syntax = ast.AST | Sequence["Syntax"] | str | float | None  # the nodes of a tree, and their fields
NestedText = str | list["NestedText"]


def is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in LIBRARIES


def _with_inner(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from _with_inner(constant)


def _is_docstring(node: Syntax) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _outline(node: Syntax) -> NestedText:
    """Returns a syntax tree as lists, without the empty fields that each Python adds to."""
    if isinstance(node, list):
        return [_outline(each) for each in node if not _is_docstring(each)]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = [(name, value) for name, value in ast.iter_fields(node) if name not in _WITHOUT_EFFECT]
    return [
        type(node).__name__,
        *([name, _outline(value)] for name, value in fields if value not in (None, [])),
    ]


def _defines(node: ast.FunctionDef | ast.Lambda, code: types.CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        first_line = min([node.lineno, *(each.lineno for each in node.decorator_list)])
        return first_line == code.co_firstlineno
    if node.lineno != code.co_firstlineno:
        return False
    first, last = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
    starts = [(line, column) for line, _, column, end in code.co_positions() if end]
    return all(first <= start <= last for start in starts)


def _bytecode(code: types.CodeType) -> str:
    def constants(inner: types.CodeType) -> list[Hashable | list[str]]:
        plain = (each for each in inner.co_consts if not inspect.iscode(each))
        return [sorted(map(repr, each)) if isinstance(each, frozenset) else each for each in plain]

    return repr(
        [
            (each.co_code, each.co_names, each.co_varnames, constants(each))
            for each in _with_inner(code)
        ]
    )


@functools.lru_cache(maxsize=1024)
def _syntax(code: types.CodeType) -> str:
    """Returns the function's syntax tree.

    If its text is gone, or is no longer what was compiled, its bytecode stands in.
    """
    linecache.checkcache(code.co_filename)
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        compiled = compile(tree, code.co_filename, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return _bytecode(code)
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda))
    found = [node for node in functions if _defines(node, code)]
    if not found or code not in _with_inner(compiled):
        return _bytecode(code)
    innermost = found[-1]
    return repr(_outline([innermost.args, innermost.body]))


def _names(code: types.CodeType) -> set[str]:
    """Returns the global names and the attributes that it mentions."""
    return {name for each in _with_inner(code) for name in each.co_names}


def _operands(code: types.CodeType, *operations: str) -> set[str]:
    instructions = (each for inner in _with_inner(code) for each in dis.get_instructions(inner))
    return {each.argval for each in instructions if each.opname in operations}


def _members(kind: type) -> dict[str, Any]:
    """Returns what the user has written in a class and in its bases."""
    own = (base for base in reversed(kind.__mro__) if not is_library(base.__module__))
    members = {
        name: member
        for base in own
        for name, member in vars(base).items()
        if name not in _MADE_BY_PYDANTIC
    }
    return {
        name: member
        for name, member in members.items()
        if not name.startswith("__") or name in ("__call__", "__getitem__")
    }


class _Hasher:
    def __init__(self, exact: bool, unless_named: Collection[str]) -> None:
        self.exact, self.unless_named = exact, unless_named
        self.digest = hashlib.sha256()
        self._within: list[int] = []  # the ids of the things that are being read

    def _write(self, *words: Any) -> None:
        self.digest.update(repr(words).encode())

    def read(self, thing: Any, attributes: Collection[str] = ()) -> None:
        """Adds anything to the digest. Of a module, only those `attributes` count."""
        if thing is None or isinstance(thing, str | bytes | int | range | slice | np.dtype):
            self._write(thing)
        elif isinstance(thing, numbers.Number) or (
            hasattr(thing, "__array__") and not inspect.isclass(thing)
        ):
            self._numbers(np.asarray(thing))
        elif isinstance(thing, types.ModuleType):
            self._module(thing, attributes)
        elif id(thing) in self._within:
            self._write("within itself", self._within.index(id(thing)))
        else:
            self._within.append(id(thing))
            self._compound(thing)
            self._within.pop()

    def _numbers(self, array: np.ndarray) -> None:
        self._write(array.shape)
        if array.dtype.kind == "c":
            self._numbers(np.array([array.real, array.imag]))
        elif array.dtype.kind not in "biuf":
            self._write(array.tolist())
        elif self.exact or array.dtype.kind != "f":
            self.digest.update(array.astype("<f8").tobytes())
        else:
            mantissa, exponent = np.frexp(array.astype(float))
            rounded = np.ldexp(np.round(mantissa * 2**KEPT_BITS), exponent - KEPT_BITS)
            self.digest.update(np.where(np.isnan(rounded), np.nan, rounded).astype("<f8").tobytes())

    def _named(self, values: Mapping[str, Any], attributes: Collection[str] = ()) -> None:
        for name in sorted(values):
            self._write(name)
            self.read(values[name], attributes)

    def _module(self, module: types.ModuleType, attributes: Collection[str]) -> None:
        if is_library(module.__name__):
            self._write(module.__name__)
            return
        for name in sorted(vars(module).keys() & attributes):
            self._named({name: vars(module)[name]}, set(attributes) - {name})

    def _function(self, function: types.FunctionType) -> None:
        code = function.__code__
        self._write(_bytecode(code) if self.exact else _syntax(code))
        known = function.__globals__
        named = {
            name: known[name]
            for name in _operands(code, "LOAD_GLOBAL", "LOAD_NAME")
            if name in known
        }
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        enclosed = {name: cell.cell_contents for name, cell in cells if cell != types.CellType()}
        imported = {
            name: sys.modules.get(name)
            for name in _operands(code, "IMPORT_NAME")
            if not is_library(name)
        }
        self._named(imported | named | enclosed, _names(code))
        self.read([function.__defaults__, function.__kwdefaults__])

    def _class(self, kind: type) -> None:
        members = _members(kind)
        functions = (
            inspect.unwrap(each) for name, each in members.items() if name not in self.unless_named
        )
        named = {
            name for each in functions if inspect.isfunction(each) for name in _names(each.__code__)
        }
        self._named(
            {
                name: each
                for name, each in members.items()
                if name in named or name not in self.unless_named
            }
        )

    def _compound(self, thing: Any) -> None:
        if isinstance(thing, Mapping):
            self.read(list(thing.items()))
        elif isinstance(thing, list | tuple):
            self._write(len(thing))
            for each in thing:
                self.read(each)
        elif isinstance(thing, set | frozenset):
            self._write(sorted(fingerprint(each, self.exact) for each in thing))
        elif isinstance(thing, functools.partial):
            self.read([thing.func, thing.args, thing.keywords])
        elif isinstance(thing, types.MethodType):
            self.read([thing.__func__, thing.__self__])
        elif isinstance(thing, property | functools.cached_property):
            self.read(thing.fget if isinstance(thing, property) else thing.func)
        elif inspect.isfunction(thing) and not is_library(thing.__globals__.get("__name__")):
            self._function(thing)
        elif inspect.isclass(thing) and not is_library(thing.__module__):
            self._class(thing)
        elif hasattr(thing, "__wrapped__") and not is_library(
            getattr(inspect.unwrap(thing), "__module__", None)
        ):
            self.read(thing.__wrapped__)  # as by staticmethod or jax.jit
        elif not is_library(type(thing).__module__):
            slots = {name: getattr(thing, name, None) for name in getattr(thing, "__slots__", ())}
            self.read(type(thing))
            self._named(
                dict(thing) if isinstance(thing, BaseModel) else getattr(thing, "__dict__", slots)
            )
        elif hasattr(thing, "__name__") or isinstance(thing, logging.Logger):
            self._write(getattr(thing, "__name__", "a logger"))
        else:  # an object of a library, such as a namespace or an interpolator
            self._write(type(thing).__name__)
            attributes = getattr(thing, "__dict__", {})
            self._named({name: each for name, each in attributes.items() if name[0] != "_"})


def fingerprint(thing: Any, exact: bool = False, unless_named: Collection[str] = ()) -> str:
    """An `exact` one is for this process alone.

    The methods `unless_named` count only if another one calls them.
    """
    hasher = _Hasher(exact, unless_named)
    hasher.read(thing)
    return hasher.digest.hexdigest()[:16]
