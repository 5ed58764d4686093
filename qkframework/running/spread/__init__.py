"""`[spread]`: the mean of a result over Gaussian spreads of some inputs.

widths       which inputs vary, and by how much
quadrature   at which points they are taken, and with what weights: start here
points       the simulation at one point
sums         how the results of the points add up
batches      computes the points, with workers and checkpoints
averaged     all of this in the form of a level, so that a run needs to know nothing of it
"""
