"""The manual's examples run.

A page's ```python blocks run in order, in one namespace. A ```toml block that starts with `# NAME.toml` becomes that
file, and each `$ qk` line of a ```console block is run beside it.
"""

import re
import shlex
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from qkframework.files.text import read_toml
from qkframework.studies.sweeps.study import Sweep
from tests.support import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("experiment", "localized", "sweeps", "tutorial")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif named := re.match(r"# (\S+\.(?:toml|csv))\n", code):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "console":
            for line in re.findall(r"^\$ qk (.*)", code, re.M):
                assert command(*shlex.split(line, comments=True)) == 0, f"qk {line}"
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def prose(path):
        return BLOCK.sub("", path.read_text("utf-8"))

    for name, section in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        if section:
            headings = re.findall(r"^#+ (.*)", prose(target), re.M)
            assert section in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []


@pytest.mark.parametrize("path", sorted((ROOT / "docs" / "examples").glob("*.toml")), ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:model.interactions. the excitons have emitted")
def test_example_run_files_run(path):
    first = Sweep.from_document(read_toml(path), path.parent, None, {"stop": "1.5 ps"}).simulations[0]
    assert first.run().population[-1] > 0.3


def test_the_functions_in_the_table_of_equations_exist():
    rows = re.findall(r"`([\w/]+)\.py: ([\w.]+)`", (ROOT / "docs" / "theory.md").read_text("utf-8"))
    assert len(rows) > 10
    for path, name in rows:
        assert callable(attrgetter(name)(import_module(f"qkframework.{path.replace('/', '.')}")))
