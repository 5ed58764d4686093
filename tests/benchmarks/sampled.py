"""What a step of the level `sampled` costs against its FFTs: python -m tests.benchmarks.sampled"""

import time

import numpy as np
from scipy import fft

import qkframework as qk
from qkframework.execution.threads import limited
from qkframework.levels.sampled.sampler import Sampler

OBLIQUE = {"magnetic_field": ["1 T", "0 T", "1 T"], "temperature": "50 K"}
CASES = {
    "pinned holes, zero field": {},
    "pinned holes, oblique field": OBLIQUE,
    "dynamic holes, zero field": {"hole_spin": "dynamic"},
    "dynamic holes, oblique field": {"hole_spin": "dynamic", **OBLIQUE},
}
STEPS, ROUNDS = 20, 9


def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def measure(inputs):
    splitting = "15 meV" if "hole_spin" in inputs else None
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), "10 nm", splitting)
    plan = qk.Simulation(well, [qk.GaussianPulse(field_fwhm="100 fs")], level="sampled", **inputs).plan("10 ps")
    equations = plan.equations
    readout = qk.Readout(plan.problem, equations.mesh.nodes(plan.problem.excitons))
    sampler = Sampler.of(readout, equations.mesh, equations.fields, equations.stretches, plan.times)
    propagator, dark = sampler.propagator(0), equations.stretches[-1]
    propagator.set_step(dark.step)
    propagator.state[:, 0, 0] = 1
    propagator.advance(0, STEPS)
    spinor, cells = propagator.state.copy(), equations.mesh.members()

    def transforms():
        for _ in range(STEPS):
            fft.fft2(fft.ifft2(spinor, norm="forward", overwrite_x=True), norm="forward", overwrite_x=True)

    works = transforms, lambda: propagator.advance(0, STEPS), lambda: sampler.read(propagator, cells, 0)
    ffts, steps, reading = np.min([[seconds(work) for work in works] for _ in range(ROUNDS)], axis=0)
    return spinor.shape, steps / ffts, (steps + reading * STEPS / dark.steps) / ffts, ffts / STEPS


def main():
    print(f"{'case':30} {'spinor':14} step/FFTs  with readings  FFTs of a step")
    with limited(1):
        for name, inputs in CASES.items():
            shape, bare, read, ffts = measure(inputs)
            print(f"{name:30} {shape!s:14} {bare:9.2f}  {read:13.2f}  {1e3 * ffts:11.2f} ms")


if __name__ == "__main__":
    main()
