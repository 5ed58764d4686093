"""The run file that `qk init` writes."""

RUN_FILE = """\
# The spin of excitons in a Cd(0.95)Mn(0.05)Te quantum well after a short circularly polarised pulse.
#
#   qk describe FILE                  checks this file, and shows the grid and the memory needed
#   qk run FILE --plot overview.png   runs it
#   qk converge FILE                  shows how far the result can be trusted
#
# A value with a unit is text in quotes; any unit of the right kind will do. Keys marked "required"
# have no default, and the other values that are set here are the defaults.

[material]
name = "CdMnTe"                  # required: one of `qk materials`, or the path of a material file
mn_fraction = 0.05               # required
# j_sd = "-15 meV nm^3"          # any value of the material can be overridden

[well]
width = "10 nm"                  # required
# hh_lh_splitting = "15 meV"     # required with dynamic hole spins

[conditions]
magnetic_field = ["0 T", "0 T", "0 T"]   # x, y, z; z is the growth axis
temperature = "2 K"              # of the Mn spins; it matters only in a field

[[pulses]]                       # repeat this table for more pulses
field_fwhm = "100 fs"            # required: this, or fwhm, which is the width of the intensity
polarization = "sigma-"          # or sigma+, x, y
detuning = "0 meV"               # from the 1s heavy-hole exciton
center = "0 ps"
density = "1e10 cm^-2"           # of the excitons that it would create on resonance

[model]
level = "quantum-kinetic"        # or mean-field, markov, full, sampled
interactions = ["sd", "pd", "nonmagnetic", "zeeman", "light-matter"]   # see `qk plugins`
exciton_states = ["1s"]          # add "2s" and "2p" for excited states
hole_spin = "pinned"             # or dynamic, which adds the light holes

[numerics]
cutoff = "40 meV"                # of the kinetic energy; part of the model, and outside the tolerance
tolerance = 1e-3                 # of population and spins at this cutoff; it sets the grid and the step

[output]
stop = "15 ps"                   # required
# start = "0 ps"                 # of the output; the dynamics always begin before the first pulse
# step = "50 fs"                 # between output times
correlation_energies = false     # true splits the correlation energy by interaction

# To run every combination of some values on all cores, remove the # from the next three lines.
# [sweep]
# "material.mn_fraction" = [0.01, 0.05]
# "well.width" = ["5 nm", "10 nm"]
"""
