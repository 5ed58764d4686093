"""A sweep reuses a stored point only if nothing that went into it has changed."""

import os
import subprocess
import sys

import numpy as np
import pytest

SCRIPT = """
import lab_values, qkframework as qk

class Decay:
    @qk.hookimpl
    def qk_blocks(self, context):
        return [qk.Loss(lambda nodes: qk.Quantity(lab_values.rate() + 0 * nodes.weight, "1/ps"))]

well = qk.QuantumWell(qk.material("CdMnTe", 0.01), "10 nm")
start = qk.ThermalExcitons(temperature="2 K")
simulation = qk.Simulation(well, initial=start, interactions=[], level="mean-field", cutoff="3 meV").including(Decay())
swept = qk.sweep(simulation, {"well.width": ["5 nm", "6 nm"]}, stop="2 ps", store="points", workers=1)
print(swept.population[0, -1].item(), swept.attrs["reused_points"])
"""


@pytest.mark.slow
def test_an_edited_module_or_data_file_is_noticed(tmp_path):
    def run(module, data):
        for name, text in (
            ("lab_values.py", f"def rate(): return {module} * float(open('factor').read())"),
            ("factor", data),
        ):
            (tmp_path / name).write_text(text, "utf-8")
            os.utime(tmp_path / name, (0, 0))
        printed = subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, text=True)
        return [float(word) for word in printed.split()]

    assert run(0.1, "1") == pytest.approx([np.exp(-0.2), 0])
    assert run(0.1, "1") == pytest.approx([np.exp(-0.2), 2])
    assert run(1.0, "1") == pytest.approx([np.exp(-2), 0])
    assert run(1.0, "2") == pytest.approx([np.exp(-4), 0])
