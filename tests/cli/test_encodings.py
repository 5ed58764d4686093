"""Commands whose output goes to a pipe that does not take UTF-8, as on Windows."""

import io
import sys

import pytest

from qkframework.cli.app import _spell
from tests.support import TINY, command


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932"])
@pytest.mark.parametrize("arguments", [["materials", "CdMnTe"], ["plugins", "sd"], ["describe", "Δ.toml"], ["--help"]])
def test_a_command_prints_in_any_encoding(encoding, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Δ.toml").write_text(TINY, "utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    assert command(*arguments) == 0
    assert len(pipe.buffer.getvalue()) > 50


@pytest.mark.parametrize(("text", "plain"), [("σ", "sigma"), ("Δ", "Delta"), ("₂", "2"), ("⁻", "-"), ("∮", r"\u222e")])
def test_what_cannot_be_encoded_is_spelled(text, plain):
    assert _spell(UnicodeEncodeError("ascii", text, 0, 1, "")) == (plain, 1)
