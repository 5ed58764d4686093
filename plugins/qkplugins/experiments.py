"""The run files that `qk init --experiment` writes."""

KERR = """\
# A Kerr trace: an 8 nm Cd(0.98)Mn(0.02)Te well in (Cd,Mg)Te, at 5 K and 3 T in the plane.
# It shows fast electron beats, the decay of the hole's spin, and slow Mn beats that outlive both.
#
#   qk sample FILE                 shows the subbands and the giant Zeeman splitting
#   qk run FILE --plot kerr.png    draws the trace and its spectrum

[material]
name = "CdMnTe"
mn_fraction = 0.02
pairing = true                       # neighbouring Mn spins lock in pairs
impurity_dephasing_time = "200 ps"   # T2 of the Mn spins

[barrier]
name = "CdMgTe"
alloy_fraction = 0.2                 # the share of Mg
valence_share = 0.3                  # of the step in the gap

[well]
width = "8 nm"

[conditions]
magnetic_field = ["3 T", "0 T", "0 T"]   # x, y, z; z is the growth axis
temperature = "5 K"

[[pulses]]
field_fwhm = "100 fs"
polarization = "sigma-"
detuning = "0 meV"                   # or give photon_energy or wavelength
density = "3e10 cm^-2"               # the Mn beats grow in proportion

[optics]
refractive_index = 3.0
lifetime = "10 ps"                   # radiative, of a bright exciton at rest
cap = "40 nm"                        # from the surface to the middle of the well
broadening = "0.3 meV"               # a homogeneous half width; the disorder adds its own

[probe]
detuning = "-6 meV"                  # or photon_energy or wavelength; a list gives a map
field_fwhm = "0.2 ps"

[model]
level = "sampled"                    # the level for a field in the plane
interactions = ["sd", "pd", "nonmagnetic", "zeeman", "light-matter", "alloy", "spin-relaxation"]

[plugins.spin-relaxation]
hole_time = "3 ps"

[numerics]
cutoff = "20 meV"
tolerance = 0.01

[output]
stop = "500 ps"
variables = ["kerr_rotation"]        # in µrad; without this line you get the spins too, more slowly
"""

REFLECTIVITY = """\
# The reflectivity of an 8 nm Cd(0.98)Mn(0.02)Te well in (Cd,Mg)Te, at 2 K and in several fields along z.
# The field splits the line. The σ+ line narrows, and the σ- line broadens.
#
#   qk run FILE --plot spectra.png    draws the absorption, the reflectivity and the static Kerr rotation

[material]
name = "CdMnTe"
mn_fraction = 0.02
pairing = true                       # neighbouring Mn spins lock in pairs

[barrier]
name = "CdMgTe"
alloy_fraction = 0.2                 # the share of Mg
valence_share = 0.3                  # of the step in the gap

[well]
width = "8 nm"

[conditions]
temperature = "2 K"

[optics]
refractive_index = 3.0
lifetime = "10 ps"                   # radiative, of a bright exciton at rest
cap = "40 nm"                        # from the surface to the middle of the well
broadening = "0.3 meV"               # a homogeneous half width; the disorder adds its own

[model]
level = "sampled"                    # the only level whose lines have their real shape

[numerics]
cutoff = "20 meV"
cutoff_shift = true                  # keeps the lines in place as the cutoff changes
tolerance = 0.03                     # of a line's height

[sweep]
"conditions.magnetic_field.z" = ["0 T", "0.5 T", "1 T", "3 T"]
"""

LUMINESCENCE = """\
# The luminescence of an 8 nm Cd(0.99)Mn(0.01)Te well in (Cd,Mg)Te, at 5 K and 0.5 T along z.
# Warm excitons emit phonons, sink into the traps of the random potential, relax their spins, and radiate.
#
#   qk run FILE --plot luminescence.png    draws the emission, its polarisation, its spectrum and a streak image
#   qk converge FILE                       shows how much that depends on the cutoff and on flip_width

[material]
name = "CdMnTe"
mn_fraction = 0.01
pairing = true                       # neighbouring Mn spins lock in pairs

[barrier]
name = "CdMgTe"
alloy_fraction = 0.2                 # the share of Mg
valence_share = 0.3                  # of the step in the gap

[well]
width = "8 nm"

[conditions]
magnetic_field = ["0 T", "0 T", "0.5 T"]   # x, y, z; z is the growth axis
temperature = "5 K"

[initial]                            # what a pump above the line leaves behind
shape = "thermal"
temperature = "15 K"
spin_polarization = 0                # of the electron
hole_polarization = 0

[model]
level = "localized"                  # the level for luminescence
interactions = ["sd", "pd", "nonmagnetic", "zeeman", "alloy", "spin-relaxation", "acoustic-phonons", "radiative-decay"]

[levels.localized]
flip_width = "0.1 meV"               # a parameter of the model, on which the decay time depends

[plugins.spin-relaxation]
hole_time = "30 ps"
thermal = true                       # the holes relax toward their lower state

[plugins.radiative-decay]
lifetime = "4 ps"                    # of a free, bright exciton at rest
refractive_index = 3.0               # opens the light cone, and adds the emission to the result

[numerics]
cutoff = "20 meV"
cutoff_shift = true                  # keeps the lines in place when the cutoff changes
tolerance = 0.03

[output]
stop = "1500 ps"
step = "5 ps"
"""

RUN_FILES = {"kerr": KERR, "luminescence": LUMINESCENCE, "reflectivity": REFLECTIVITY}
