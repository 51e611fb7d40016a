"""The manual's examples run, its links lead somewhere, and its reference is the source's."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import reference_pages
from helpers import ROOT, exhaustive

import rtpsim
from rtpsim.basics.values import Frozen
from rtpsim.config import plan

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
RELEASED_EXAMPLES = sorted((Path(__file__).parent / "manuals").glob("*.md"))


def blocks(page):
    return re.findall(
        r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )


def configs_that_no_block_uses(page):
    names = [code.split()[1] for language, code in blocks(page) if language == "yaml"]
    programs = "".join(code for language, code in blocks(page) if language != "yaml")
    return [name for name in names if name not in programs]


@exhaustive
@pytest.mark.parametrize(
    "page", [page for page in PAGES + RELEASED_EXAMPLES if blocks(page)], ids=lambda page: page.stem
)
def test_the_snippets_run(page):
    """A page's blocks run in order, in an empty folder. A YAML block is saved as its '# NAME'."""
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
    for config in configs_that_no_block_uses(page):
        plan.load(config)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    assert [
        link
        for link in re.findall(r"\]\(([^)#]+)", page.read_text())
        if not (page.parent / link).exists()
    ] == []


def test_the_index_leads_to_every_page():
    linked = set(re.findall(r"\]\((\w+\.md)", (DOCS / "index.md").read_text()))
    assert {page.name for page in DOCS.glob("*.md")} - linked == {"index.md"}


@pytest.fixture(scope="module")
def written_reference(tmp_path_factory):
    """The script has a process of its own, since other tests register plug-ins in this one."""
    folder = tmp_path_factory.mktemp("reference")
    command = [sys.executable, reference_pages.__file__, folder]
    return folder, subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["keys.md", "observables.md", "commands.md"])
def test_the_reference_is_current(name, written_reference):
    folder, run = written_reference
    assert (folder / name).exists(), run.stderr
    is_current = (DOCS / name).read_text("utf-8") == (folder / name).read_text("utf-8")
    assert is_current, "run python scripts/reference_pages.py"


def test_the_source_explains_every_key_and_flag(written_reference):
    _, run = written_reference
    assert run.returncode == 0, run.stderr


def test_the_reference_finds_new_keys_by_itself():
    class Cloud(Frozen):
        """A cloud of dust.

        Args:
            width: Its |size|, which goes on
                over two lines.
            grains: How many it has.
        """

        grains: int = 3
        width: float
        forgotten: bool = False

    class Sky(Frozen):
        """What is above.

        Args:
            clouds: Clouds by name.
        """

        clouds: tuple[tuple[str, Cloud], ...] | None = None

    text = "\n".join(reference_pages.key_sections(Sky))
    assert "| [`clouds`](#clouds) | Clouds by name. |\n## `clouds`" in text
    assert "\nA cloud of dust.\n" in text
    assert r"| `width` (required) | Its \|size\|, which goes on over two lines. |" in text
    assert "| `grains` | How many it has. By default 3. |" in text
    assert list(reference_pages.unexplained_in(text)) == ["`clouds` `forgotten`"]


def test_every_public_name_is_documented():
    page = (DOCS / "python.md").read_text()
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
