"""The built-in materials, and the values that a material may hold for the built-in interactions."""

from pathlib import Path

import qkframework as qk


@qk.hookimpl
def qk_materials() -> dict[str, Path]:
    wells, barriers = ["CdMnTe", "ZnMnSe", "ZnMnTe"], ["CdMgTe", "ZnMgSe"]
    return {name: Path(__file__).with_name(f"{name}.toml") for name in wells + barriers}


@qk.hookimpl
def qk_material_parameters() -> list[qk.Parameter]:
    return [
        qk.Parameter("j_sd", "meV nm^3", doc="electron-impurity exchange", minimum=-1e4, maximum=1e4),
        qk.Parameter("j_pd", "meV nm^3", doc="hole-impurity exchange", minimum=-1e4, maximum=1e4),
        qk.Alternative("n0_alpha", "eV", doc="-j_sd per cation volume", replaces="j_sd", minimum=-100, maximum=100),
        qk.Alternative("n0_beta", "eV", doc="-j_pd per cation volume", replaces="j_pd", minimum=-100, maximum=100),
        qk.Parameter("j0_electron", "meV nm^3", doc="nonmagnetic coupling", minimum=-1e4, maximum=1e4),
        qk.Parameter("j0_hole", "meV nm^3", doc="nonmagnetic coupling", minimum=-1e4, maximum=1e4),
        qk.Parameter("electron_g", minimum=-1000, maximum=1000),
        qk.Parameter("kappa", doc="Luttinger's κ", minimum=-1000, maximum=1000),
        qk.Parameter("mn_g", minimum=-1000, maximum=1000),
        qk.Parameter("alloy_gap_slope", "eV", doc="the change of the band gap with alloy_fraction"),
        qk.Parameter("conduction_deformation_potential", "eV", doc="a_c"),
        qk.Parameter("valence_deformation_potential", "eV", doc="a_v"),
        qk.Parameter("mass_density", "kg/m^3", positive=True),
        qk.Parameter("sound_velocity", "m/s", doc="longitudinal acoustic", positive=True),
    ]
