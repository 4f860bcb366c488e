"""Every command and snippet in the manual's code blocks runs, and every link leads somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:Save this as `(?P<file>[\w.]+)`[^`]*(?:`[^`\n]+`[^`]*)*)?```(?P<kind>\w+)\n(?P<code>.*?)```", re.S
)
SET_UP = ("make ", "source ")


def blocks(page):
    return [block for block in BLOCK.finditer(page.read_text(encoding="utf-8")) if block["kind"] != "text"]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, cli, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "maintenance", raising=False)
    printed = ""
    for block in blocks(page):
        if block["file"]:
            Path(block["file"]).write_text(block["code"], encoding="utf-8")
        elif block["kind"] == "python":
            exec(block["code"], {"__name__": "__main__"})
        else:
            for line in (line for line in block["code"].splitlines() if not line.startswith(SET_UP)):
                program, *arguments = shlex.split(
                    line.replace("python train.py", "pgtrain train"), comments=True
                )
                assert program == "pgtrain"
                quiet = ["logger=csv"] * (arguments[0] == "train")
                printed += cli(*arguments, *quiet).out
    if page.name == "tutorial.md":
        assert re.search("```text\n(.*?)```", page.read_text(encoding="utf-8"), re.S)[1] in printed
        assert Path("maintenance.py").read_text() in (ROOT / "examples" / "maintenance.py").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
