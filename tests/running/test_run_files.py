"""Run files as people save them, what is refused, and files of an earlier format."""

import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import qkframework as qk
from qkframework.files.text import LARGEST_FILE
from qkframework.running.runfile import with_changes

SAMPLES = Path(__file__).parents[1] / "formats" / "inputs-1"
CLEAN = """\
[material]
name = "CdMnTe"
mn_fraction = 0.02
[well]
width = "10 nm"
[conditions]
magnetic_field = ["0 T", "0.5 T", "-0.5 T"]
temperature = "4.15 K"
[[pulses]]
fwhm = "100 fs"
polarization = "sigma-"
density = "1e10 cm^-2"
[model]
level = "mean-field"
interactions = ["sd", "zeeman", "light-matter"]
exciton_states = ["1s"]
[output]
stop = "1 ps"
"""
TYPED = """\
[Material]
NAME = "cdmnte"
mn_fraction = "2 %"
[WELL]
Width = "100 Å"
[conditions]
magnetic_field = ["0 G", "5 kG", "−5000 Oe"]
temperature = "-269 °C"
[[Pulses]]
FWHM = "0.1ps"
polarization = "σ⁻"
density = "10¹⁰ cm⁻²"
[model]
level = "Mean-Field"
interactions = ["SD", "Zeeman", "Light-Matter"]
exciton_states = ["1S"]
[output]
stop = "1e-6 µs"
"""


def load(tmp_path, content):
    (tmp_path / "run.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return qk.Simulation.from_file(tmp_path / "run.toml")


def test_a_file_as_typed_gives_the_result_of_the_clean_one(tmp_path):
    assert load(tmp_path, TYPED).run().identical(load(tmp_path, CLEAN).run())


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_file_of_a_run_in_any_encoding(tmp_path, encoding, line_end):
    for sample in SAMPLES.iterdir():
        (tmp_path / sample.name).write_text(sample.read_text(encoding="utf-8"), encoding, newline=line_end)
    simulations = [qk.Simulation.from_file(folder / "run.toml") for folder in (tmp_path, SAMPLES)]
    assert simulations[0].to_toml() == simulations[1].to_toml()


def test_files_of_version_1_still_open_and_the_result_needs_none_of_them(tmp_path):
    folder = shutil.copytree(SAMPLES, tmp_path / "inputs")
    simulation = qk.Simulation.from_file(folder / "run.toml")
    shutil.rmtree(folder)
    material = simulation.well.material
    assert (material["permittivity"], material["kappa"], material["n0_beta"].m_as("eV")) == (10.6, 1.27, -0.88)
    assert material["electron_mass"].m_as("m_e") == pytest.approx(0.097)
    assert (simulation.well.width.m_as("nm"), len(simulation.pulses[1].time)) == (8, 7)
    assert simulation.values("plugins", "radiative-decay")["lifetime"].m_as("ps") == 12.5
    result = simulation.run()
    assert qk.Simulation.from_result(result).run().identical(result)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("well.width", 10, "no unit"),
        ("well.width", "10 ps", "wrong dimension"),
        ("well.width", "1,5 nm", "comma"),
        ("well.width", "-10 nm", "positive"),
        ("well.width", "9**9**9 nm", "no unit"),
        ("well.width", None, "missing"),
        ("well.widht", "10 nm", "Did you mean 'width'"),
        ("well.temperature", "2 K", r"belongs under \[conditions\]"),
        ("conditions.temperature", "-1 K", "at least 0 K"),
        ("conditions.temperature", "-300 degC", "at least 0 K"),
        ("conditions.magnetic_field", "1 T", "a list"),
        ("conditions.magnetic_field", [0, 0, "1 T"], "no unit"),
        ("material.mn_fraction", 5, "'5 %'"),
        ("material.mn_fraction", float("nan"), "finite"),
        ("material.name", "CdMnSe", "Did you mean"),
        ("material.j_sd", "inf meV nm^3", "finite"),
        ("model.interactions", ["zeman"], "Did you mean 'zeeman'"),
        ("model.level", "markow", "Did you mean 'markov'"),
        ("pulses.0.shape", "gauss", "Did you mean 'gaussian'"),
        ("plugins.radiative_decay", {}, "Did you mean 'radiative-decay'"),
        ("plugins.radiative-decay.lifetime", "1 nm", "wrong dimension"),
        ("numerics.grid_points", 10**9, "at most"),
        ("output.stop", "2 s", "at most"),
        ("output.step", "1e-9 ps", "the limit is"),
        ("format_version", 2, "Upgrade"),
    ],
)
def test_a_bad_value_names_its_key(key, value, cause):
    with pytest.raises(qk.InputError, match=f"^{key}: .*{cause}"):
        qk.Simulation.from_document(with_changes(tomllib.loads(CLEAN), {key: value})).run()


def test_a_run_too_large_for_any_machine_is_refused_at_once(tmp_path):
    with pytest.raises(qk.InputError, match=r"^output\.stop: .*memory"):
        load(tmp_path, CLEAN).at_level("quantum-kinetic", solver="direct").run("90 ns")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[well]\nwidth = 10 nm\n", "'width = 10 nm'.*need quotes"),
        ("mn_fraction = 0,05", "'mn_fraction = 0,05'.*decimal point"),
        ("width = “10 nm”\n", "straight quotes"),
        ("pairing = True\n", "lower case"),
        ("a" + ".a" * 10**5 + " = 1", "32 parts"),
        ("a = " + "[" * 10**5, "too deeply"),
        (b"\x89HDF\r\n\x1a\n\0\0\x81", "not a text file"),
        (b"#" * (LARGEST_FILE + 1), "larger than 16 MiB"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_parsed(tmp_path, content, cause):
    with pytest.raises(qk.InputError, match=f"run.toml .*{cause}"):
        load(tmp_path, content)


def places(table, path=()):
    for key, value in enumerate(table) if isinstance(table, list) else table.items():
        yield ".".join(here := (*path, str(key)))
        if isinstance(value, dict | list):
            yield from places(value, here)


STORED = tomllib.loads((SAMPLES / "run.toml").read_text(encoding="utf-8"))
RESOLVED = tomllib.loads(qk.Simulation.from_file(SAMPLES / "run.toml").to_toml())
ANY_VALUE = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.dates(), st.text(max_size=5), st.just("1 ps")),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["value", "unit", "x"]), inner),
    max_leaves=3,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.sampled_from([(document, key) for document in (STORED, RESOLVED) for key in places(document)]), ANY_VALUE)
def test_any_value_in_any_place_is_read_or_refused_by_key(place, value):
    document, key = place
    try:
        text = qk.Simulation.from_document(with_changes(document, {key: value}), SAMPLES).to_toml()
    except qk.InputError as error:
        assert error.key.partition(".")[0] == key.partition(".")[0]
    else:
        assert tomli_w.dumps(tomllib.loads(text)) == qk.Simulation.from_document(tomllib.loads(text)).to_toml()
