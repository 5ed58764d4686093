"""Commands whose output goes to a pipe that does not take UTF-8, as on Windows."""

import io
import sys

import pytest

import qkframework as qk
from qkframework.cli.app import _spell
from tests.support import TINY, command, tiny


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932"])
@pytest.mark.parametrize("arguments", [["materials", "CdMnTe"], ["plugins", "sd"], ["describe", "Δ.toml"], ["--help"]])
def test_a_command_prints_in_any_encoding(encoding, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Δ.toml").write_text(TINY, "utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    assert command(*arguments) == 0
    assert len(pipe.buffer.getvalue()) > 50


def test_a_fit_is_printed_and_saved_through_a_windows_pipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(TINY, "utf-8")
    truth = qk.sample(tiny(), ["0.5 T", "1 T", "2 T", "4 T"]).squeeze()
    rows = (
        f"{field},{splitting:.2f}" for field, splitting in zip(truth.field.values, truth.splitting.values, strict=True)
    )
    (tmp_path / "lines.csv").write_text("\n".join(["field (T),splitting (meV)", *rows]), "utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert command("sample", "run.toml", "--fit", "lines.csv", "-o", "fitted.toml") == 0
    assert b"mn_fraction" in pipe.buffer.getvalue() and (tmp_path / "fitted.toml").exists()


@pytest.mark.parametrize(("text", "plain"), [("σ", "sigma"), ("Δ", "Delta"), ("₂", "2"), ("⁻", "-"), ("∮", r"\u222e")])
def test_what_cannot_be_encoded_is_spelled(text, plain):
    assert _spell(UnicodeEncodeError("ascii", text, 0, 1, "")) == (plain, 1)
