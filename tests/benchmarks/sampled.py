"""The Kerr example against the release, with its signal alone and with every variable, and the spectra of a well."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from timeit import timeit

import tomli_w

from tests.benchmarks.measuring import REPOSITORY, Python


def measure(label, code, warm_up, released=False):
    """In a fresh process. Beside other work only the processor's time means much, so both are given."""
    with Python(released) as python:
        python.run(f"import time; {warm_up}")
        used = python.value("time.process_time()")
        seconds = timeit(python.task(code), number=1)
        used = python.value("time.process_time()") - used
        print(
            f"{label}: {seconds:.1f} s, {used:.1f} s of processor time, {python.peak_memory() / 1e6:.0f} MB", flush=True
        )
    return seconds, used


def kerr(label, path, released=False):
    warm_up = f"simulation = qk.Simulation.from_file({str(path)!r}); "
    warm_up += "simulation.at_level('sampled', samples=2).run('20 ps', progress=False)"
    return measure(label, "simulation.run(progress=False)", warm_up, released)


def main():
    with tempfile.TemporaryDirectory() as folder:
        example, everything = Path(folder, "example.toml"), Path(folder, "everything.toml")
        command = [Path(sys.executable).with_name("qk"), "init", example, "--experiment", "kerr"]
        subprocess.run(command, check=True, capture_output=True)
        # The release has no probe, and gives the Mn beats as `exchange_splitting`.
        document = tomllib.loads(example.read_text("utf-8"))
        del document["optics"], document["probe"], document["output"]["variables"]
        document["output"]["impurity_response"] = True
        everything.write_text(tomli_w.dumps(document), "utf-8")
        today = {label: kerr(label, path) for label, path in (("the example", example), ("everything", everything))}
        before = kerr("the release", everything, released=True)
    for label, now in today.items():
        print(f"{label} is {before[0] / now[0]:.1f} times as fast, or {before[1] / now[1]:.1f} by processor time")

    warm_up = f"well = qk.Simulation.from_file({str(REPOSITORY / 'tests/optics/spectra-faraday.toml')!r}); "
    warm_up += "qk.spectra(well.at_level('sampled', samples=2))"
    measure("both spectra", "qk.spectra(well)", warm_up)


if __name__ == "__main__":
    main()
