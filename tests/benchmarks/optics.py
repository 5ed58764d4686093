"""Both spectra of the reference in a field along z, and what 50 probe energies add to the Kerr example."""

import sys
import tempfile
from pathlib import Path

from qkplugins.experiments import KERR
from tests.benchmarks.measuring import Python, fastest

FARADAY = Path(__file__).parents[1] / "optics" / "spectra-faraday.toml"
MOST_SECONDS, MOST_ADDED = 10, 0.2
MAP = "{'detuning': qk.Quantity(np.linspace(-12, 12, 50), 'meV'), 'field_fwhm': '0.2 ps'}"


def main():
    with tempfile.TemporaryDirectory() as folder, Python() as today:
        [seconds] = fastest(today.task(f"qk.spectra({str(FARADAY)!r}, progress=False)"), repeats=1)
        print(f"both spectra at 2 T: {seconds:.1f} s (at most {MOST_SECONDS} s on two cores)")

        (path := Path(folder, "kerr.toml")).write_text(KERR, encoding="utf-8")
        today.run(f"kerr = qk.Simulation.from_file({str(path)!r})")
        one, fifty = (today.task(f"kerr.run(progress=False, probe={probe})") for probe in ("kerr.probe", MAP))
        one, fifty = fastest(one, fifty, repeats=2)
        print(
            f"the Kerr example: {one:.1f} s, and {fifty / one - 1:.0%} more with 50 energies (at most {MOST_ADDED:.0%})"
        )
    if seconds > MOST_SECONDS or fifty > (1 + MOST_ADDED) * one:
        sys.exit("That is slower than it should be.")


if __name__ == "__main__":
    main()
