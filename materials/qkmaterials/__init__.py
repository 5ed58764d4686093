"""The built-in materials, and the values that a material may hold for the built-in interactions."""

from pathlib import Path
from typing import Any

import qkframework as qk


@qk.hookimpl
def qk_materials() -> dict[str, Path]:
    wells, barriers = ["CdMnTe", "ZnMnSe", "ZnMnTe"], ["CdMgTe", "ZnMgSe"]
    return {name: Path(__file__).with_name(f"{name}.toml") for name in wells + barriers}


@qk.hookimpl
def qk_material_parameters() -> list[qk.Parameter]:
    coupling: dict[str, Any] = {"minimum": -1e4, "maximum": 1e4}
    exchange: dict[str, Any] = {"minimum": -100, "maximum": 100}
    factor: dict[str, Any] = {"minimum": -1000, "maximum": 1000}
    return [
        qk.Parameter("j_sd", "meV nm^3", doc="electron-impurity exchange", plausible=(-100, 0), **coupling),
        qk.Parameter("j_pd", "meV nm^3", doc="hole-impurity exchange", plausible=(0, 300), **coupling),
        qk.Alternative(
            "n0_alpha", "eV", doc="-j_sd per cation volume", replaces="j_sd", plausible=(0.05, 0.6), **exchange
        ),
        qk.Alternative(
            "n0_beta", "eV", doc="-j_pd per cation volume", replaces="j_pd", plausible=(-4, -0.2), **exchange
        ),
        qk.Parameter("j0_electron", "meV nm^3", doc="nonmagnetic coupling", plausible=(-500, 500), **coupling),
        qk.Parameter("j0_hole", "meV nm^3", doc="nonmagnetic coupling", plausible=(-500, 500), **coupling),
        qk.Parameter("electron_g", plausible=(-10, 10), **factor),
        qk.Parameter("kappa", doc="Luttinger's κ", plausible=(-5, 5), **factor),
        qk.Parameter("mn_g", plausible=(1, 3), **factor),
        qk.Parameter("alloy_gap_slope", "eV", doc="the change of the band gap with alloy_fraction", plausible=(-5, 5)),
        qk.Parameter("conduction_deformation_potential", "eV", doc="a_c", plausible=(-20, 20)),
        qk.Parameter("valence_deformation_potential", "eV", doc="a_v", plausible=(-20, 20)),
        qk.Parameter("mass_density", "kg/m^3", positive=True, plausible=(2000, 10000)),
        qk.Parameter("sound_velocity", "m/s", doc="longitudinal acoustic", positive=True, plausible=(1500, 10000)),
    ]
