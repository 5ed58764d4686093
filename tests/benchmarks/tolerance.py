"""Is `tolerance` honest? True errors over a seeded sample of inputs, against runs on a much finer grid."""

import sys
import warnings

import numpy as np

import qkframework as qk

TOLERANCES = (1e-2, 1e-3, 1e-5)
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


def errors(simulation, tolerances=TOLERANCES):
    """The largest error of populations and spins at each tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qk.QKWarning)  # about parameters that a draw leaves unused
        runs = [simulation.run(tolerance=tolerance) for tolerance in tolerances]
        points = runs[-1].attrs.get("grid_points")
        truth = simulation.run(tolerance=1e-8, grid_points=points and int(1.2 * points) + 20)
    return [max(float(abs(run[name] - truth[name]).max()) for name in PROMISED) for run in runs]


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    ratios = np.array([errors(draw(seed)) for seed in range(count)]) / TOLERANCES
    print(f"true error / tolerance over {count} inputs")
    for tolerance, column in zip(TOLERANCES, ratios.T, strict=True):
        print(f"  {tolerance:g}: median {np.median(column):.3f}, worst {column.max():.3f} (seed {column.argmax()})")


if __name__ == "__main__":
    main()
