"""Is `tolerance` honest? True errors over a seeded sample of inputs, against runs on a much finer grid."""

import sys
import warnings

import numpy as np

import qkframework as qk

TOLERANCES = (1e-2, 1e-3, 1e-5)
LONG_TOLERANCES = (1e-2, 1e-3, 1e-4)
PROMISED = ("population", "electron_spin", "hole_spin", "state_population")


def draw(seed, largest_phase=1500):
    """A random simulation whose cutoff times duration is at most `largest_phase` meV ps."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    direction = [np.zeros(3), np.eye(3)[2], np.eye(3)[0], rng.normal(size=3) / 2][rng.integers(4)]
    extra = [{}, {}, {}, {"exciton_states": ["1s", "2s", "2p"]}, {"hole_spin": "dynamic"}][rng.integers(5)]
    if "hole_spin" in extra:
        direction = direction * [0, 0, 1]
    cutoff = between(8, 60)
    phase = between(0.05, 1) * largest_phase / (3 if extra else 1) / (2 if direction[:2].any() else 1)
    pulse = qk.GaussianPulse(
        fwhm=f"{between(40, 400)} fs",
        detuning=f"{rng.uniform(-4, 6)} meV",
        polarization=["sigma-", "sigma+", "x"][rng.integers(2 if extra else 3)],
    )
    hot = qk.HotExcitons(energy=f"{cutoff / 4} meV", standard_deviation=f"{cutoff / between(8, 40)} meV")
    material = qk.material(["CdMnTe", "ZnMnSe"][rng.integers(2)], between(0.003, 0.1))
    return qk.Simulation(
        qk.QuantumWell(material, f"{between(3, 25)} nm", hh_lh_splitting=f"{between(5, 30)} meV"),
        **({"pulses": [pulse]} if rng.random() < 0.8 else {"initial": hot}),
        magnetic_field=[f"{part} T" for part in between(0.05, 3) * direction],
        temperature=f"{between(1.5, 20)} K",
        cutoff=f"{cutoff} meV",
        stop=f"{phase / cutoff} ps",
        **extra,
    ).without(*[name for name in ("pd", "nonmagnetic") if rng.random() < 0.4])


def draw_long(seed, largest_phase=1400):
    """A random simulation that the solver `laplace` can do, and that the direct one can still check."""
    rng = np.random.default_rng([1, seed])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    extra = [{}, {}, {}, {}, {"exciton_states": ["1s", "2s"]}, {"hole_spin": "dynamic"}][rng.integers(6)]
    cutoff = between(6, 30)
    pulse = qk.GaussianPulse(
        fwhm=f"{between(40, 200)} fs",
        detuning=f"{rng.uniform(-2, 4)} meV",
        polarization=["sigma-", "sigma+", "x"][rng.integers(2 if extra else 3)],
    )
    hot = qk.HotExcitons(
        energy=f"{cutoff / 4} meV",
        standard_deviation=f"{cutoff / between(8, 40)} meV",
        electron_spin=["z", "z", "x"][rng.integers(2 if extra else 3)],
    )
    barrier = qk.material("CdMnTe", 0.15, valence_share=0.3) if rng.random() < 0.3 else None
    splitting = f"{between(3, 20)} meV" if "hole_spin" in extra else None
    simulation = qk.Simulation(
        qk.QuantumWell(qk.material("CdMnTe", between(0.0005, 0.05)), f"{between(6, 20)} nm", splitting, barrier),
        **({"pulses": [pulse]} if rng.random() < 0.75 else {"initial": hot}),
        magnetic_field=["0 T", "0 T", f"{between(0.05, 3) * rng.integers(2)} T"],
        temperature=f"{between(2, 20)} K",
        cutoff=f"{cutoff} meV",
        stop=f"{between(0.6, 1) * largest_phase / (2 if extra else 1) / cutoff} ps",
        **extra,
    )
    if not extra and rng.random() < 0.3:
        simulation = simulation.including("spin-relaxation", hole_time=f"{between(3, 100)} ps")
    if rng.random() < 0.3:
        cone = {"refractive_index": 3} if rng.random() < 0.7 else {}
        simulation = simulation.including("radiative-decay", lifetime=f"{between(3, 50)} ps", **cone)
    return simulation.including("acoustic-phonons") if rng.random() < 0.3 else simulation


def draw_long_light(seed, largest_phase=1400):
    """One of those, but excited by a long pulse, or by two short ones far apart."""
    rng, simulation = np.random.default_rng([2, seed]), draw_long(seed, largest_phase)
    stop, detuning = simulation.stop.m_as("ps"), f"{rng.uniform(-0.5, 1)} meV"
    if seed % 2:
        shape, window = [(qk.GaussianPulse, 7), (qk.SechPulse, 17)][rng.integers(2)]  # in units of the fwhm
        pulses = [shape(fwhm=f"{rng.uniform(0.05, 0.2) * stop / window} ps", detuning=detuning)]
    else:
        centers = (0, rng.uniform(0.03, 0.15) * stop)
        pulses = [qk.GaussianPulse(fwhm="150 fs", detuning=detuning, center=f"{center} ps") for center in centers]
    return simulation.replace(pulses=pulses, initial=None)


def long_errors(simulation, tolerances=None):
    """The solver that each tolerance ends with, and its largest error against the direct one."""
    if tolerances is None:  # with dynamic holes the tightest would take ten minutes
        tolerances = LONG_TOLERANCES[:-1] if simulation.hole_spin == "dynamic" else LONG_TOLERANCES
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QKWarning)
        long_run = simulation.at_level("quantum-kinetic", solver="laplace")
        runs = [long_run.run(tolerance=tolerance) for tolerance in tolerances]
        truth = simulation.at_level("quantum-kinetic", solver="direct").run(tolerance=min(tolerances) / 10)
    return [(run.attrs["solver"], max(float(abs(run[n] - truth[n]).max()) for n in PROMISED)) for run in runs]


def errors(simulation, tolerances=TOLERANCES):
    """The largest error of populations and spins at each tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QKWarning)  # about parameters that a draw leaves unused
        simulation = simulation.at_level("quantum-kinetic", solver="direct")
        runs = [simulation.run(tolerance=tolerance) for tolerance in tolerances]
        points = runs[-1].attrs.get("grid_points")
        truth = simulation.run(tolerance=1e-8, grid_points=points and int(1.2 * points) + 20)
    return [max(float(abs(run[name] - truth[name]).max()) for name in PROMISED) for run in runs]


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    ratios = np.array([errors(draw(seed)) for seed in range(count)]) / TOLERANCES
    print(f"true error / tolerance over {count} inputs, for the direct solver")
    for tolerance, column in zip(TOLERANCES, ratios.T, strict=True):
        print(f"  {tolerance:g}: median {np.median(column):.3f}, worst {column.max():.3f} (seed {column.argmax()})")
    long_inputs = {
        "long inputs": [draw_long(seed) for seed in range(15)],
        # Seed 11 has dynamic holes and radiative decay, and runs for more than 15 minutes.
        "long inputs with long light": [draw_long_light(seed) for seed in range(15) if seed != 11],
    }
    for name, simulations in long_inputs.items():
        found = [long_errors(simulation) for simulation in simulations]
        print(f"the same over {len(found)} {name}, for the solver laplace against the direct one")
        for place, tolerance in enumerate(LONG_TOLERANCES):
            column = [runs[place] for runs in found if place < len(runs)]
            ratios = np.array([error / tolerance for solver, error in column if solver == "laplace"])
            fallen_back = f"{len(column) - len(ratios)} fell back to the direct solver"
            print(f"  {tolerance:g}: median {np.median(ratios):.3f}, worst {ratios.max():.3f}; {fallen_back}")


if __name__ == "__main__":
    main()
