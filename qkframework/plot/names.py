"""What a swept key is called in a figure: "magnetic field along x" for conditions.magnetic_field.x."""

_SYMBOLS = {
    "mn_fraction": "Mn fraction",
    "alloy_fraction": "share of the nonmagnetic alloy",
    "electron_g": "electron g factor",
    "hh_lh_splitting": "heavy-light hole splitting",
    "hole_mass_z": "hole mass along z",
    "fwhm": "duration",
    "field_fwhm": "duration of the field",
    "stop": "end of the run",
    "name": "material",
}


def physical_name(key: object) -> str:
    """Words for the dotted key of a run file. Any other text is returned as it is."""
    path, space, direction = str(key).partition(" along ")
    match path.split("."):
        case ["conditions", "magnetic_field", axis]:
            name = f"magnetic field along {axis}"
        case ["well", "width"]:
            name = "well width"
        case ["material" | "well" | "conditions" | "model" | "numerics" | "output", last]:
            name = _words(last)
        case ["barrier", last]:
            name = f"{_words(last)} of the barrier"
        case ["initial", last]:
            name = f"initial {_words(last)}"
        case ["pulses", number, *_, last] if number.isdigit() and number != "0":
            name = f"{_words(last)} of pulse {int(number) + 1}"
        case ["pulses", *_, last]:
            name = f"pulse {_words(last)}"
        case ["plugins" | "levels", owner, last]:
            name = f"{_words(last)}, {owner.replace('-', ' ')}"
        case _:
            name = path
    return name + space + direction


def _words(name: str) -> str:
    if name.startswith(("j_", "j0_", "n0_")):  # a coupling constant, whose symbol is its name
        return name[0].upper() + name[1:].replace("_", " ")
    return _SYMBOLS.get(name, name.replace("_", " "))
