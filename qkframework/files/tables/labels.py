"""What the label of a column says: its name, its unit, and whether it is the axis of a scan."""

import re

from qkframework.base.units import is_unit_of

_TIMES = ("as", "fs", "ps", "ns", "us", "µs", "ms", "s")
_LENGTHS = ("nm", "um", "µm", "mm", "cm", "m")
_ENERGIES = ("meV", "eV", "cm-1", "cm^-1")
_ANGLES = ("rad", "mrad", "urad", "µrad", "deg", "mdeg", "°")
_CONDITIONS = ("T", "mT", "G", "kG", "Oe", "kOe", "K", "mK", "mW", "uW", "µW")
_OTHERS = ("V", "mV", "uV", "µV", "nV", "Volts", "a.u.", "arb. units", "arb. u.", "arb.u.")
_USUAL = (*_TIMES, *_LENGTHS, *_ENERGIES, *_ANGLES, *_CONDITIONS, *_OTHERS)
_SPELLINGS = {unit.casefold(): unit for unit in _USUAL if len(unit) > 1}
_SPELLINGS |= {"s": "s", "sec": "s", "fsec": "fs", "psec": "ps", "nsec": "ns", "micron": "um", "microns": "um"}

_BRACKETED = (r"(.*?)\(([^()]*)\)", r"(.*?)\[(.*)\]", r"(.*?)\{(.*)\}", r"(.*?) / (.*)")
# These count only before a usual unit, so that dR/R stays a name.
_APPENDED = (r"(.*)/(\w+)", r"(.*) in (\w+)", r"(.*)[ _,.-](\w\w+)", r"(.*[a-z])([A-Z][a-z])")
_UNDERSCORED = r"(?i:(?!(?:delta|d|dt|δ|δt)_))(.+)_(\w|cm-1)"  # B_T is in tesla, but delta_T and dT_T are not
_VALUE = re.compile(r"(.*[ _=])?[-+−]?\d+([.,]\d+)?")  # as in "Kerr 100 mT", whose unit is not that of the column
_FIELD = re.compile(r"(b|(magnetic )?field) ?")  # in a header that is all in lower case

DELAY = re.compile(r"\b(delays?|timedelay|delaytime|verz(ö|oe)gerung\w*|retard|tau|τ|dt|δt|delta t)\b")
TIME = re.compile(r"\b(t|times?|zeit|temps)\b")
STAGE = re.compile(r"\b(stage|pos|position)\b")
SPECTRAL = re.compile(r"\b(wave ?(length|number)s?|wellenlänge|lambda|λ|wl|freq\w*|omega|ω|energy|detuning)\b")
CONDITION = re.compile(r"^[bh]( [xyz])?$|\b(field|feld|temp|temperatur\w*|wavelength|power|fluence|angle|pol\w*)\b")


def words(name: str) -> str:
    """A name as words in lower case: NormIntensity and norm_intensity both give "norm intensity"."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|_", " ", name)
    return " ".join(name.casefold().split())


def tokens(text: str) -> list[str | float]:
    """The words and numbers of a text, so that "B=2T" and "b = 2.0 T" are the same."""
    found = re.findall(r"((?:(?<!\w)-)?\d+(?:[.,]\d+)?)|([^\W\d_]+(?:[+-](?!\w))?)", text.replace("−", "-").casefold())
    return [word or float(number.replace(",", ".")) for number, word in found]


def names_an_axis(name: str) -> bool:
    return any(pattern.search(words(name)) for pattern in (DELAY, TIME, STAGE, SPECTRAL))


def spelt(unit: str) -> str:
    """A unit as physicists mean it. In a laboratory's table PS is a picosecond, and never a petasiemens."""
    return _SPELLINGS.get(unit.casefold(), unit)


def is_usual_unit(unit: str) -> bool:
    return spelt(unit) in _USUAL or (len(unit) > 4 and is_unit_of(unit, "ps", "meV", "nm", "T", "K"))


def split_unit(label: str) -> tuple[str, str]:
    """("delay", "ps") from delay (ps), delay [ps], delay/ps, delay in ps, delay_ps or DelayPs."""
    label = " ".join(label.split())
    for pattern in _BRACKETED:
        if parts := re.fullmatch(pattern, label):
            if parts[2] == "t":  # as in I(t)
                return (parts[1].strip(), "T") if _FIELD.fullmatch(parts[1]) else (label, "")
            return parts[1].strip(" ,_"), spelt(parts[2].strip())
    for pattern in (*_APPENDED, _UNDERSCORED):
        if (parts := re.fullmatch(pattern, label)) and is_usual_unit(parts[2]):
            if _VALUE.fullmatch(parts[1]) and (spelt(parts[2]) in _CONDITIONS or not names_an_axis(parts[1])):
                break
            return parts[1].strip(" ,_"), spelt(parts[2])
    return label, ""
