"""`[spread]`: the mean of a result over Gaussian spreads of some inputs.

`widths` says which inputs vary, `quadrature` at which values, and `sums` how the results add up. `points` computes
anything at those values, and `averaged` does so for a run.
"""
