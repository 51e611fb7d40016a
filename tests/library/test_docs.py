"""Runs each page's `sh` and `python` blocks in order, in an empty folder.

A YAML block is saved as its '# NAME'.
"""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, exhaustive

import rtpsim

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )


@exhaustive
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_the_snippets_run(page):
    Path("configs").symlink_to(ROOT / "configs")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page):
        if language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "sh":
            subprocess.run(
                ["bash", "-euc", code.replace("scripts/rtpsim", "rtpsim")], check=True, env=env
            )
        else:
            Path("snippet.py").write_text(code)
            subprocess.run([sys.executable, "snippet.py"], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    assert [
        link
        for link in re.findall(r"\]\(([^)#]+)", page.read_text())
        if not (page.parent / link).exists()
    ] == []


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in rtpsim.__all__ if not re.search(rf"`{name}\b", page)] == [
        "__version__"
    ]


def arguments_of(thing):
    if hasattr(thing, "model_fields"):
        return list(thing.model_fields)
    if isinstance(thing, type):
        return [
            name for name in getattr(thing, "__dataclass_fields__", ()) if not name.startswith("_")
        ]
    return list(inspect.signature(thing).parameters)


@pytest.mark.parametrize("name", [name for name in rtpsim.__all__ if name != "__version__"])
def test_a_docstring_explains_every_argument(name):
    thing = getattr(rtpsim, name)
    explained = re.findall(r"^\s+\**(\w+): \S", thing.__doc__, re.MULTILINE)
    assert [each for each in arguments_of(thing) if each not in explained] == []


@pytest.mark.parametrize(
    "name",
    [
        "simulate",
        "predict",
        "analyze",
        "Model",
        *(pytest.param(each, marks=exhaustive) for each in ("fit", "tumbles")),
    ],
)
def test_the_examples_in_docstrings_run(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(rtpsim, name).__doc__, {}, name, None, None
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


def test_the_citation_names_this_version():
    assert f"\nversion: {rtpsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()
