import copy
import re
from xml.etree import ElementTree

import pytest

import qkframework as qk

MARKUP = "<b>[red]$x$ & \x1b[31m"


def simulation(material=None, **inputs):
    well = qk.QuantumWell(material or qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    return qk.Simulation(well=well, pulses=[qk.GaussianPulse(field_fwhm="100 fs", center="1 ps")], **inputs)


def test_description_says_what_each_block_is():
    text = simulation(magnetic_field=["0 T", "0 T", "1 T"]).including("radiative-decay", lifetime="20 ps").describe()
    for row in [
        r"sd +ImpurityCoupling +electron side, -15 meV nm\^3",
        r"light-matter +Drive +from 0.745\d to 1.255 ps",
        r"zeeman +ImpurityHamiltonian +levels from -0.2894 to 0.2894 meV",  # 5 μ_B T
        r"radiative-decay +Loss",
        r"Unused parameters\n +material .*sound_velocity",
        r"Memory: [\d.]+ MB",
    ]:
        assert re.search(row, text), row
    assert repr(text) == text and copy.deepcopy(text)._repr_html_() == text._repr_html_()


def test_simulation_shows_its_inputs_without_a_stop():
    shown = simulation(magnetic_field=["0.5 T", "0 T", "0 T"])
    assert "10 nm of CdMnTe at x = 0.05, B = (0.5, 0, 0) T; quantum-kinetic" in repr(shown)
    cells = [cell.text for cell in ElementTree.fromstring(shown._repr_html_()).iter("td")]
    assert cells[cells.index("well") + 1] == "width = 10 nm"


@pytest.mark.parametrize("view", [lambda shown: shown, qk.Simulation.describe, lambda shown: shown.run("2 ps")])
def test_names_stay_text_in_html(view):
    definition = qk.material("CdMnTe", mn_fraction=0.05).definition
    html = view(simulation(qk.material(MARKUP, 0.05, definition=definition), level="mean-field"))._repr_html_()
    assert "&lt;b&gt;[red]$x$ &amp;" in html and "<b>" not in html


def test_names_stay_text_in_a_terminal():
    definition = qk.material("CdMnTe", mn_fraction=0.05).definition
    text = simulation(qk.material(MARKUP, 0.05, definition=definition)).describe()
    assert r"<b>[red]$x$ & \x1b[31m" in text and "\x1b" not in text
