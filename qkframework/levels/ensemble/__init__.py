"""What the levels share that average over samples of the random potential.

box       the periodic box, its mesh and its plane waves
fields    the Gaussian fields of the impurities, and how a sample draws them
averages  means and standard errors
rounds    the Ensemble, which draws samples until the errors are small enough
"""

from qkframework.base.parameters import Parameter

OPTIONS = (
    Parameter("seed", default=0, doc="of the random fields", kind=int, minimum=0, maximum=2**53),
    Parameter("samples", default=None, doc="by default, as the tolerance needs", kind=int, minimum=2, maximum=10**6),
    Parameter("box", "nm", None, "period of the fields; by default, as the tolerance needs", minimum=1, maximum=1e6),
)
