"""Of several writers that may not overwrite, only one succeeds."""

from pathlib import Path

import pytest

import qkframework as qk
from qkframework.files import atomic
from tests.support import TINY, command


@pytest.mark.parametrize("has_links", [True, False])
def test_the_writer_that_finishes_second_fails_and_leaves_the_first_file(has_links, tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    path = tmp_path / "result.txt"
    with pytest.raises(atomic.WriteError, match="meanwhile"), atomic.replacing(path, overwrite=False) as slow:
        slow.write_bytes(b"slow")
        with atomic.replacing(path, overwrite=False) as quick:
            quick.write_bytes(b"quick")
    assert path.read_bytes() == b"quick" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "run.toml", "-o", "out.nc"],
        ["export", "first.nc", "-o", "out.csv"],
        ["plot", "first.nc", "--variable", "population", "-o", "out.png"],
        ["init", "out.toml"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_file_that_appears_while_a_command_writes_is_kept(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.toml").write_text(TINY, "utf-8")
    qk.save(qk.Simulation.from_file("run.toml").run(), "first.nc")
    output = Path(arguments[-1])
    monkeypatch.setattr(atomic.os, "fsync", lambda file: output.write_bytes(b"another's"))
    assert "another program has written it meanwhile" in command(*arguments)
    assert output.read_bytes() == b"another's"
    assert len(list(tmp_path.glob("out-rescued-*.nc"))) == (arguments[0] == "run")
