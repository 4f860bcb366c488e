"""Every command and snippet in the manual's code blocks runs, and every link leads somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import pgtrain
from pgtrain import estimators, gym, tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?:Save this as `(?P<file>[\w.]+)`[^`]*(?:`[^`\n]+`[^`]*)*)?```(?P<kind>\w+)\n(?P<code>.*?)```", re.S
)
SET_UP = ("make ", "source ")
SHOWN = ("README.md", "many-products.md", "queue.md", "simpy.md")
LONG = (*SHOWN, "share-a-resource.md", "history.md", "torch-simulator.md", "hidden-state.md")
"""Their runs take a minute each, so they are cut short. A slow test checks the figures that are shown."""
SHORTLY = ["steps=1e4", "evaluation.steps=4e3", "evaluation.max_states=0"]


def blocks(page):
    return [block for block in BLOCK.finditer(page.read_text(encoding="utf-8")) if block["kind"] != "text"]


def printed_by(page, cli, extra=()):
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
                printed += cli(*arguments, *["logger=csv", *extra] * (arguments[0] == "train")).out
    return printed


def shown_on(page):
    """The lines of output that follow its commands, without their remarks in brackets."""
    outputs = re.findall(r"```sh\npgtrain [^`]*```\n\n```text\n([^`]*)```", page.read_text(encoding="utf-8"))
    return [line.split("  (")[0] for output in outputs for line in output.splitlines() if line != "…"]


@pytest.fixture
def fresh_imports(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    saved = {Path(block["file"]).stem for page in PAGES for block in blocks(page) if block["file"]}
    for name in saved:  # An example, or another test's file, may have the same name.
        monkeypatch.delitem(sys.modules, name, raising=False)
    yield
    for name in saved:
        sys.modules.pop(name, None)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, cli, fresh_imports):
    printed = printed_by(page, cli, SHORTLY * (page.name in LONG))
    assert [line for line in shown_on(page) if line not in printed and page.name not in LONG] == []
    if page.name == "tutorial.md":
        assert Path("maintenance.py").read_text() in (ROOT / "examples" / "maintenance.py").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", SHOWN)
def test_a_whole_run_recommends_what_its_page_shows(name, cli, fresh_imports):
    """Another processor rounds differently, and so ends with another policy."""
    page = next(page for page in PAGES if page.name == name)
    found, shown = (
        [float(figure) for figure in re.findall(r"(?m)^recommended +(\S+)", text)]
        for text in (printed_by(page, cli), "\n".join(shown_on(page)))
    )
    assert found == pytest.approx(shown, rel=0.01) != []


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    names = [name for home in (pgtrain, estimators, gym, tables) for name in home.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
