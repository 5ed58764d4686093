import re
from pathlib import Path

import pytest

import qkframework as qk

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


def test_the_page_lists_exactly_the_public_names():
    assert set(re.findall(r"`qk\.(\w+)", PAGE)) == set(qk.__all__)


@pytest.mark.parametrize("module", ["analysis", "plot", "testing"])
def test_the_page_lists_what_each_module_offers(module):
    (row,) = (line for line in PAGE.splitlines() if line.startswith(f"| `qk.{module}`"))
    assert set(re.findall(r"`(\w+)`", row)) == set(getattr(qk, module).__all__)


def test_the_page_lists_the_methods_of_a_simulation():
    methods = [name for name in vars(qk.Simulation) if not name.startswith("_")]
    assert methods and [name for name in methods if f"`{name}(" not in PAGE] == []
