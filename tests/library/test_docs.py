"""Runs each page's `sh` and `python` blocks in order, in an empty folder. A YAML block is saved as its '# NAME'."""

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
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@exhaustive
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_the_snippets_run(page):
    Path("configs").symlink_to(ROOT / "configs")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page):
        if language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "sh":
            subprocess.run(["bash", "-euc", code.replace("scripts/rtpsim", "rtpsim")], check=True, env=env)
        else:
            Path("snippet.py").write_text(code)
            subprocess.run([sys.executable, "snippet.py"], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    assert [link for link in re.findall(r"\]\(([^)#]+)", page.read_text()) if not (page.parent / link).exists()] == []


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in rtpsim.__all__ if not re.search(rf"`{name}\b", page)] == ["__version__"]
