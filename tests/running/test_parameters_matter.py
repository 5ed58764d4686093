"""Each accepted parameter changes the result, or else the run reports it as unused."""

import tomllib
import warnings
from copy import deepcopy
from functools import cache
from pathlib import Path

import attrs
import numpy as np
import pytest

import qkframework as qk
from qkframework.contracts.registry import registry
from qkframework.physics.distributions import DISTRIBUTIONS
from qkframework.physics.materials import HOST_PARAMETERS
from qkframework.running.inputs import KEYS
from qkframework.running.runfile import with_changes

FOLDER = Path(__file__).parents[1] / "formats" / "inputs-1"
EVERYTHING = tomllib.loads("""
material = { name = "CdMnTe", mn_fraction = 0.02, pairing = true }
well.width = "10 nm"
conditions = { magnetic_field = ["0 T", "0 T", "0.05 T"], temperature = "10 K" }
pulses = [{ fwhm = "50 fs" }, { fwhm = "50 fs", center = "0.1 ps", polarization = "x" }]
model.interactions = ["sd", "pd", "nonmagnetic", "zeeman", "light-matter", "radiative-decay", "acoustic-phonons"]
numerics.cutoff = "2 meV"
output = { stop = "0.4 ps", step = "0.1 ps" }
plugins.radiative-decay.lifetime = "5 ps"
""")
CLOSED = {"model.interactions": ["sd", "zeeman", "light-matter"], "plugins": None, "material.pairing": None}
TIPPING = {"angle": "90 deg", "center": "0.2 ps", "fwhm": "50 fs"}
SAMPLES = {"shape": "sampled", "time": [0, 50, 100], "time_unit": "fs", "amplitude": [0, 1, 0]}
# What differs from EVERYTHING in each run that a parameter is changed in.
BASES = {
    "all": {},
    "bare": {"model.interactions": ["light-matter"], "model.level": "mean-field", "material.pairing": None},
    "dynamic": CLOSED | {"model.hole_spin": "dynamic", "well.hh_lh_splitting": "5 meV", "model.level": "mean-field"},
    "split": CLOSED | {"well.hh_lh_splitting": "5 meV", "model.level": "mean-field"},
    "sech2": {"pulses.1.shape": "sech2"},
    "continuous": {"pulses.1": {"shape": "continuous"}},
    "samples": {"pulses.1": SAMPLES},
    "hot": {"pulses": None, "initial": {"shape": "hot", "energy": "1 meV", "standard_deviation": "0.2 meV"}},
    "thermal": {"pulses": None, "initial": {"shape": "thermal", "temperature": "2 K"}},
    "two states": CLOSED | {"pulses": None, "initial": {"shape": "thermal", "temperature": "2 K"}},
    "markov": {"model.level": "markov"},
    "closed": CLOSED,
    "full": CLOSED | {"model.level": "full", "numerics.tolerance": 0.01},
    "sampled": CLOSED | {"model.level": "sampled", "levels.sampled.samples": 2, "numerics.tolerance": 0.05},
}
BASES["localized"] = CLOSED | {"model.level": "localized", "levels.localized.samples": 2, "numerics.tolerance": 0.05}
BASES["localized"] |= {"conditions.magnetic_field": None, "pulses": None, "initial": BASES["thermal"]["initial"]}
BASES["rough"] = CLOSED | {
    "model.interactions": ["roughness", "light-matter"],
    "plugins": {"roughness": {"height": "0.3 nm", "correlation_length": "2 nm"}},
}
BASES["barrier"] = CLOSED | {"barrier": {"name": "CdMgTe", "alloy_fraction": 0.2, "valence_share": 0.3}}
BASES["barrier"] |= {"model.interactions": ["sd", "zeeman", "light-matter", "alloy"]}
BASES["beats"] = CLOSED | {
    "conditions.magnetic_field": ["3 T", "0 T", "0 T"],
    "model.level": "mean-field",
    "model.interactions": ["sd", "pd", "zeeman", "light-matter", "spin-relaxation", "tipping-pulse"],
    "output.impurity_response": True,
    "plugins": {"spin-relaxation": {"hole_time": "1 ps"}, "tipping-pulse": TIPPING},
}
BASES["rashba"] = BASES["sampled"] | {"model.interactions": ["sd", "light-matter", "rashba"], "pulses": None}
BASES["rashba"] |= {
    "initial": {"shape": "thermal", "temperature": "2 K"},
    "plugins": {"rashba": {"alpha": "20 meV nm"}},
}
BASES["laboratory"] = {"pulses.1": {"bandwidth": "30 meV", "fluence": "0.1 uJ/cm^2", "absorbed_share": 0.05}}
BASES["file"] = {"pulses.1": {"shape": "sampled", "file": "../../files/laboratory/frog-Ek.dat", "time_unit": "fs"}}
BASES["file"] |= {"pulses.1.columns": {"time": 0, "intensity": 1, "phase": 2}}
BASES["fermi"] = CLOSED | {"model.particle": "electron", "model.interactions": ["sd", "zeeman"], "pulses": None}
BASES["fermi"] |= {"initial": {"shape": "fermi", "temperature": "1 K"}}
BASES["free"] = BASES["fermi"] | {"initial": {"shape": "thermal", "temperature": "2 K"}}
BASES["broad"] = CLOSED | {"model.interactions": ["line-width", "light-matter"], "plugins.line-width.fwhm": "1 meV"}
BASES["relaxing"] = BASES["beats"] | {"conditions.magnetic_field": ["0 T", "0 T", "1 T"]}
BASES["hot markov"] = BASES["hot"] | BASES["markov"] | {"initial.electron_spin": "x"}
BASES["two states"] |= {"model.exciton_states": ["1s", "2s"]}
MATERIAL = {
    "mn_fraction": 0.03,
    "lattice_constant": "0.6 nm",
    "electron_mass": "0.12 m_e",
    "hole_mass": "0.6 m_e",
    "permittivity": 9,
    "impurity_spin": 3.5,
    "effective_spin": 1,
    "pairing_temperature": "5 K",
    "j_sd": "-10 meV nm^3",
    "j_pd": "40 meV nm^3",
    "n0_alpha": "0.1 eV",
    "n0_beta": "-1 eV",
    "j0_electron": "50 meV nm^3",
    "j0_hole": "20 meV nm^3",
    "electron_g": 1,
    "kappa": 1.27,
    "mn_g": 1.5,
    "band_gap": "2 eV",
    "conduction_deformation_potential": "-9 eV",
    "valence_deformation_potential": "1 eV",
    "mass_density": "4 g/cm^3",
    "sound_velocity": "4 km/s",
}
COMMON = {
    "well.width": "8 nm",
    "well.hh_lh_splitting": "9 meV",
    "conditions.magnetic_field": ["0 T", "0 T", "0.1 T"],
    "conditions.temperature": "20 K",
    "numerics.grid_points": 30,
    "plugins.radiative-decay.lifetime": "3 ps",
    **{f"material.{name}": value for name, value in MATERIAL.items()},
}
# The core reads these in every run, and cannot tell whether a plugin makes use of them.
OF_THE_IMPURITIES = ("mn_fraction", "lattice_constant", "impurity_spin")
CHANGES = {
    "all": COMMON
    | {
        "material.pairing": False,
        "pulses.1.fwhm": "70 fs",
        "pulses.1.field_fwhm": "50 fs",
        "pulses.1.chirp": "500 fs^2",
        "pulses.1.polarization": "y",
        "pulses.1.detuning": "1 meV",
        "pulses.1.center": "0.15 ps",
        "pulses.1.density": "2e10 cm^-2",
        "pulses.1.phase": "1 rad",
        "pulses.1.shape": "sech2",
        "model.level": "markov",
        "model.interactions": ["sd", "light-matter"],
        "model.exciton_states": ["1s", "2p"],
        "numerics.cutoff": "3 meV",
        "numerics.tolerance": 0.01,
        "numerics.time_step": "5 fs",
        "output.start": "0 ps",
        "output.stop": "0.5 ps",
        "output.step": "0.05 ps",
        "output.correlation_energies": True,
        "output.variables": ["population"],
        "conditions.impurity_temperature": "1 K",
        "numerics.cutoff_shift": True,
    },
    "bare": {key: value for key, value in COMMON.items() if key.partition(".")[2] not in OF_THE_IMPURITIES}
    | {"material.name": "ZnMnSe", "levels.markov.half_rate": True},
    "dynamic": {"well.hh_lh_splitting": "9 meV"},
    "split": {"model.hole_spin": "dynamic"},
    "sech2": {"pulses.1.fwhm": "70 fs", "pulses.1.field_fwhm": "50 fs"},
    "continuous": {"pulses.1.rise": "50 fs", "pulses.1.duration": "0.2 ps"},
    "samples": {
        "pulses.1.time": [0, 50, 150],
        "pulses.1.amplitude": [0, 1, 1],
        "pulses.1.time_unit": "ps",
        "pulses.1.file": "pulse.csv",
    },
    "hot": {"initial.energy": "0.9 meV", "initial.standard_deviation": "0.25 meV"},
    "thermal": {
        "initial.temperature": "1.5 K",
        "initial.electron_spin": "x",
        "initial.spin_polarization": 0.5,
        "initial.hole_spin": 1.5,
        "initial.hole_polarization": 0.5,
        "initial.density": "1e9 cm^-2",
    },
    "two states": {"initial.state": "2s"},
    "relaxing": {"plugins.spin-relaxation.thermal": True},
    "fermi": {"initial.fermi_energy": "0.5 meV"},
    "free": {"model.particle": "exciton"},
    "broad": {"plugins.line-width.fwhm": "2 meV"},
    "markov": {"levels.markov.half_rate": True},
    "closed": {"levels.quantum-kinetic.solver": "plain"},
    "hot markov": {"levels.markov.frequency_shift": True},
    "full": {
        "levels.full.type_iii": False,
        "levels.full.impurity_dynamics": False,
        "levels.full.harmonics": 5,
        "levels.full.z_points": 5,
    },
    "sampled": {"levels.sampled.seed": 1, "levels.sampled.samples": 3, "levels.sampled.box": "300 nm"},
    "localized": {
        "levels.localized.seed": 1,
        "levels.localized.samples": 3,
        "levels.localized.box": "330 nm",
        "levels.localized.flip_width": "0.2 meV",
    },
    "barrier": {
        "barrier.alloy_fraction": 0.3,
        "barrier.alloy_gap_slope": "3 eV",
        "barrier.valence_share": 0.4,
        "barrier.mn_fraction": 0.05,
        "barrier.j_sd": "-5 meV nm^3",
        "material.hole_mass_z": "0.2 m_e",
    },
    "beats": {
        "output.impurity_response": False,
        "material.impurity_dephasing_time": "1 ps",
        "plugins.spin-relaxation.hole_time": "2 ps",
        "plugins.spin-relaxation.electron_time": "2 ps",
        "plugins.tipping-pulse.angle": "60 deg",
        "plugins.tipping-pulse.axis": "y",
        "plugins.tipping-pulse.center": "0.25 ps",
        "plugins.tipping-pulse.fwhm": "90 fs",
    },
    "rashba": {"plugins.rashba.alpha": "40 meV nm"},
    "laboratory": {
        "pulses.1.bandwidth": "20 meV",
        "pulses.1.fluence": "0.2 uJ/cm^2",
        "pulses.1.absorbed_share": 0.1,
        "pulses.1.photon_energy": "1670 meV",
        "pulses.1.wavelength": "745 nm",
        "plugins.radiative-decay.refractive_index": 3,
        "material.cation_density": "20 nm^-3",
    },
    "file": {"pulses.1.columns": {"time": 0, "intensity": 1}, "pulses.1.phase_unit": "deg"},
    "rough": {"plugins.roughness.height": "0.4 nm", "plugins.roughness.correlation_length": "3 nm"},
}
# A converged run hardly feels a finer resolution. So these must change what the result records under that name.
RESOLUTIONS = {
    "numerics.time_step": "time_step",
    "levels.full.harmonics": "harmonics",
    "levels.quantum-kinetic.solver": "solver",
}
REAL_EFFECT, ROUNDING = 1e-4, 1e-10


def run(*changes):
    document = deepcopy(EVERYTHING)
    for change in changes:
        document = with_changes(document, deepcopy(change))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QKWarning)
        return qk.Simulation.from_document(document, FOLDER).run(threads=1)


@cache
def baseline(base):
    return run(BASES[base])


def effect(first, second):
    """The largest change of a curve, as a share of its size, or of 1e-3 if it is smaller than that."""
    if dict(first.sizes) != dict(second.sizes) or set(first) != set(second):
        return np.inf
    curves = [name for name in first if "time" in first[name].dims or name in ("excitation_density", "frame_energy")]
    changes = []
    for name in curves:
        one, other = np.nan_to_num(first[name].values), np.nan_to_num(second[name].values)
        changes.append(np.abs(one - other).max() / max(np.abs(other).max(), 1e-3))
    return max(changes)


@pytest.mark.parametrize(("base", "key"), [(base, key) for base, changes in CHANGES.items() for key in changes])
def test_a_parameter_changes_the_result_unless_it_is_reported_unused(base, key):
    result = run(BASES[base], {key: CHANGES[base][key]})
    if key in result.attrs["unused_parameters"].split(", "):
        assert effect(result, baseline(base)) < ROUNDING
    elif key in RESOLUTIONS:
        assert result.attrs[RESOLUTIONS[key]] != baseline(base).attrs[RESOLUTIONS[key]]
    else:
        assert effect(result, baseline(base)) > REAL_EFFECT


def test_no_accepted_parameter_is_left_out():
    def fields(section, *classes):
        return {f"{section}.{field.name}" for cls in classes for field in attrs.fields(cls) if field.init}

    plugins = registry()
    own = [plugin for plugin in plugins.plugins if plugin.origin.startswith("qkframework ")]
    accepted = {*KEYS.values(), "material.name", "material.mn_fraction", "material.pairing", "pulses.1.shape"}
    accepted |= fields("well", qk.QuantumWell) - {"well.material", "well.barrier"} | fields(
        "initial", *DISTRIBUTIONS.values()
    )
    accepted |= {f"material.{entry.name}" for entry in HOST_PARAMETERS}
    for plugin in own:
        accepted |= {f"plugins.{plugin.name}.{entry.name}" for entry in plugin.declared}
        accepted |= {f"material.{name}" for name in plugin.offered["qk_material_parameters"]}
        accepted |= fields("pulses.1", *plugin.offered["qk_pulse_shapes"].values())
        for name, level in plugin.offered["qk_levels"].items():
            accepted |= {f"levels.{name}.{option.name}" for option in level.options}
    accepted.remove("levels.sampled.solver")  # both give the same samples, which has a test of its own
    assert accepted == {key.replace("barrier.", "material.") for changes in CHANGES.values() for key in changes}


def test_a_value_that_is_set_in_vain_gives_a_warning():
    with pytest.warns(qk.QKWarning, match=r"material\.j_pd: set, but nothing in this run uses it"):
        qk.Simulation.from_document(with_changes(EVERYTHING, CLOSED | {"material.j_pd": "1 meV nm^3"})).plan()
