"""How fast a simulated spin decays and precesses."""

from typing import Any

import numpy as np
import xarray as xr

from qkframework.analysis.decays import Decay, fit_decay
from qkframework.analysis.findings import Finding, Unusable, tabulate
from qkframework.analysis.run_curves import NEGLIGIBLE, RunCurve

_RATE_MISFIT = 0.03
_FREQUENCY_MISFIT = 0.15  # the envelope may be off by this much and leave the frequency sharp


def decay_rate(
    result: xr.Dataset,
    variable: str = "electron_spin",
    *,
    part: str | None = None,
    start: Any = None,
    stop: Any = None,
    offset: bool = True,
) -> xr.Dataset:
    """Γ in 1/ps, from a fit of a exp(-Γt) + c between `start`, by default the end of the light, and `stop`.

    In a field, a spin has a "longitudinal" `part` and a "transverse" one, which is fitted as a damped rotation;
    by default the larger counts. `variable` may also be one curve, such as "population" or "hole_spin:z".
    `offset=False` holds c at zero, as it always is for the transverse part.
    """

    def find(run: xr.Dataset) -> Finding:
        decay, doubt = _decay(RunCurve.of(run, variable, part), start, stop, offset, _RATE_MISFIT)
        if decay.rate < -max(2 * decay.rate_error, 1e-6):
            doubt = "the curve does not decay, but changes ever faster"
        elif not doubt and decay.rate_error > max(abs(decay.rate) / 2, 1e-6):
            doubt = "the curve does not determine a rate. Run for longer, or say offset=False"
        return {"value": decay.rate, "uncertainty": decay.rate_error, "misfit": decay.misfit}, doubt

    return tabulate(result, find, "decay rate", "1/ps", ("uncertainty", "misfit"))


def precession_frequency(
    result: xr.Dataset, variable: str = "electron_spin", *, start: Any = None, stop: Any = None
) -> xr.Dataset:
    """The angular frequency |ω| in rad/ps, from the fit that `decay_rate` makes of a spin's transverse part.

    It is zero for a spin without such a part, and for any other curve that does not oscillate.
    """

    def find(run: xr.Dataset) -> Finding:
        curve = RunCurve.of(run, variable, None, prefer_transverse=True)
        decay, doubt = _decay(curve, start, stop, True, _FREQUENCY_MISFIT)
        return {"value": decay.frequency, "uncertainty": decay.frequency_error, "misfit": decay.misfit}, doubt

    return tabulate(result, find, "precession frequency", "rad/ps", ("uncertainty", "misfit"))


def _decay(curve: RunCurve, start: Any, stop: Any, offset: bool, largest_misfit: float) -> tuple[Decay, str]:
    times, values = curve.between(start, stop)
    if np.abs(values).max() < NEGLIGIBLE:
        raise Unusable("the curve is zero throughout")
    decay = fit_decay(times, values, offset and not np.iscomplexobj(values))
    if decay.misfit > largest_misfit:
        model = "a damped oscillation" if decay.frequency else "an exponential"
        return decay, f"{model} does not describe the curve; it is off by up to {decay.misfit:.1%}"
    spacing = np.diff(times).max()
    aliased = (decay.frequency or np.iscomplexobj(values)) and curve.beat_frequency * spacing > np.pi
    if aliased or max(decay.frequency, decay.rate) * spacing > np.pi / 2:
        return decay, "the output times are too far apart for this curve. Shorten output.step"
    return decay, ""
