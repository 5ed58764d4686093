"""The built-in pulse shapes, offered to run files like any plugin's."""

import qkframework as qk


@qk.hookimpl
def qk_pulse_shapes() -> list[type[qk.Pulse]]:
    return [qk.GaussianPulse, qk.SechPulse, qk.ContinuousWave, qk.SampledPulse]
