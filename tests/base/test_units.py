"""Quantities and formulas as people write them."""

import math

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import qkframework as qk
from qkframework.base.formula import evaluate
from qkframework.base.units import to_array, to_quantity, to_text

MEV = 1e-3 * constants.e
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def read(value, unit):
    return to_quantity(value, unit, "key").magnitude


@pytest.mark.parametrize(
    ("unit", "clean", "forms"),
    [
        ("nm", 10, ["100 Å", "100 \u212b", "0.01 µm", "0.01 μm", "0.01 um", "10nm", " +10.  nm ", "10\u00a0nm"]),
        ("nm", 10, ["1E1 nm", "100 Angstrom", "10 NANOMETERS", "10*nm", "1e-8 m"]),
        ("T", 0.5, ["5 kG", "5000 Oe", "5 kOe", "500 mT", ".5 Tesla", "5000 Gauss"]),
        ("K", 4.15, ["-269 degC", "−269 °C", "-269 ℃", "-269°C", "4150 mK"]),
        ("", 0.02, ["2 %", "2%", "0.02", 0.02, np.float64(0.02), "2 percent"]),
        ("cm^-2", 1e10, ["1e10 cm⁻²", "10¹⁰ cm⁻²", "1×10^10 cm-2", "1·10¹⁰ /cm²", "1e10 1/cm2", "1e14 m**-2"]),
        ("meV nm^3", -15, ["−15 meV nm³", "–15 meV·nm^3", "-15 eV Å^3", "-15 meV*nm3"]),
        ("m_e", 0.7, ["0.7 m0", "0.7 m₀", "0.7 me", "0.7 electron_mass"]),
        ("deg", 90, ["90°", "0.5 pi", "0.25 turn"]),
    ],
)
def test_every_form_gives_exactly_the_clean_value(unit, clean, forms):
    assert [read(form, unit) for form in forms] == [clean] * len(forms)


@pytest.mark.parametrize(
    ("text", "joules"),
    [
        ("100 cm^-1", 1e4 * constants.h * constants.c),
        ("2 THz", 2e12 * constants.h),
        ("2 rad/ps", 2e12 * constants.hbar),
        ("30 K", 30 * constants.k),
    ],
)
def test_energies_in_the_units_of_spectroscopy(text, joules):
    assert read(text, "meV") == pytest.approx(joules / MEV, rel=1e-11)


def test_cycles_and_radians_differ_by_two_pi():
    assert read("1 THz", "rad/ps") == pytest.approx(2 * math.pi)
    assert read("1 rad/ps", "GHz") == pytest.approx(1000 / (2 * math.pi))


def test_quantities_of_another_registry_even_in_its_own_units():
    other = pint.UnitRegistry()
    other.define("monolayer = 0.324 nm")
    assert read(other.Quantity(100, "angstrom"), "nm") == 10
    assert read(other.Quantity(-269, "degC"), "K") == 4.15
    assert read(other.Quantity(5, "kG"), "T") == 0.5
    assert read(10 * other.monolayer, "nm") == 3.24
    np.testing.assert_allclose(to_array(np.array([1, 2]) * other.monolayer, "nm", "key"), [0.324, 0.648])


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        (10, "nm", "no unit"),
        ("10", "nm", "no unit"),
        ("10 ps", "nm", "wrong dimension"),
        ("1 1/ps", "meV", "wrong dimension"),  # ν or ω?
        ("5 deg", "", "wrong dimension"),
        ("5 %", "rad", "wrong dimension"),
        ("1,5 nm", "nm", "comma"),
        ("nan nm", "nm", "finite"),
        ("-inf nm", "nm", "finite"),
        ("1e999 nm", "nm", "finite"),
        (math.nan, "", "finite"),
        (10**400, "", "finite"),
        ("40 mev", "meV", "case-sensitive"),
        ("9**9**9 nm", "nm", "no unit"),
        ("1 nm**9**9**9", "nm", "no unit"),
        ("1 2 nm", "nm", "no unit"),
        ("5 nm + 5 nm", "nm", "no unit"),
        ("nm", "nm", "a number and then"),
        ("1 " + "nm " * 100, "nm", "at most 200"),
        (True, "", "expected a number"),
        (qk.Quantity([1, 2], "nm"), "nm", "one real value"),
    ],
)
def test_a_refusal_names_the_key_and_the_cause(value, unit, cause):
    with pytest.raises(qk.InputError, match=f"^key: .*{cause}"):
        read(value, unit)


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["nm", "meV nm^3", "cm^-2", "K", "1/ps", ""]))
def test_what_is_written_reads_back_exactly(number, unit):
    assert read(to_text(to_quantity(f"{number} {unit}", unit, "key"), unit), unit) == number


PIECES = [
    *"0123456789.,+-*/^()e ×²⁻%°µ",
    "**",
    "nm",
    "meV",
    "K",
    "degC",
    "dB",
    "Hz",
    "rad",
    "G",
    "pi",
    "10",
    "nan",
    "x",
]
SOUP = st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=8).map("".join))


@seeded
@given(st.sampled_from(["", "1", "2 ", "1e300 "]), SOUP, st.sampled_from(["nm", "meV", "T", "K", "rad", ""]))
def test_any_text_gives_a_finite_number_or_an_input_error(start, text, unit):
    try:
        assert math.isfinite(read(start + text, unit))
    except qk.InputError as error:
        assert error.key == "key"


@seeded
@given(SOUP)
def test_any_formula_gives_a_number_or_an_input_error(text):
    try:
        assert isinstance(evaluate(text, 0.05), float)
    except qk.InputError as error:
        assert error.key == "formula"


@seeded
@given(st.lists(st.floats(-100, 100), min_size=1, max_size=5), st.floats(0, 1))
def test_a_polynomial_has_its_value(factors, x):
    formula = " + ".join(f"{factor!r}*x^{power}" for power, factor in enumerate(factors))
    assert evaluate(formula, x) == pytest.approx(np.polyval(factors[::-1], x), abs=1e-10)


@pytest.mark.parametrize("text", ["9**9**9", "9^9^9^9", "1/0", "(-1)^0.5", "(" * 250, "x.real", "[1]*9", "2x", "1,5"])
def test_formulas_that_are_refused(text):
    with pytest.raises(qk.InputError, match="formula"):
        evaluate(text, 0.05)


def test_no_text_is_executed(tmp_path):
    code = f"open({str(tmp_path / 'x')!r}, 'w')"
    for attempt in (lambda: evaluate(code, 0.05), lambda: read(f"1 {code}", "nm")):
        with pytest.raises(qk.InputError):
            attempt()
    assert not list(tmp_path.iterdir())
