"""What light sees of the well: spectra, and the signals of a probe. It takes the coherence and the spins of any level.

settings     the tables [optics] and [probe]
sheet        from χ to the reflected light
lines        the mean-field lines, and their χ in closed form
unpumped     the well before the pump, at the level that gives the lines their shape
free_decay   the coherence that an instant pulse leaves at that level, with `sample_mean` for its errors
line_shape   χ, from either of the two
exchange     the constants A and X, by which the pump's carriers block and shift the line
pumped       what the pump leaves, as curves in time
kernel       the probe's equation to first order, as one kernel for each curve
probed       a level's equations with the probe's signals added, and `doubts` for the warnings
"""
