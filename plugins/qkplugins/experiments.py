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
detuning = "-2 meV"                  # or photon_energy or wavelength; a list gives a map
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
#   qk spectra FILE --plot spectra.png    draws the absorption, the reflectivity and the static Kerr rotation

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
# The polarisation of the luminescence of a Cd(0.995)Mn(0.005)Te well in (Cd,Mg)Te, in a field along z.
# Hot excitons cool by emitting phonons, relax their spins, and radiate once they reach the light cone.
#
#   qk run FILE --plot luminescence.png    draws the emission and its polarisation

[material]
name = "CdMnTe"
mn_fraction = 0.005
pairing = true                       # neighbouring Mn spins lock in pairs

[barrier]
name = "CdMgTe"
alloy_fraction = 0.2                 # the share of Mg
valence_share = 0.3                  # of the step in the gap

[well]
width = "8 nm"

[conditions]
magnetic_field = ["0 T", "0 T", "1 T"]   # x, y, z; z is the growth axis
temperature = "5 K"

[initial]                            # what a pump above the line leaves behind
shape = "thermal"
temperature = "10 K"
spin_polarization = 0                # of the electron
hole_spin = -1.5

[model]
level = "markov"
interactions = ["sd", "pd", "nonmagnetic", "zeeman", "alloy", "spin-relaxation", "acoustic-phonons", "radiative-decay"]

[plugins.spin-relaxation]
hole_time = "30 ps"

[plugins.radiative-decay]
lifetime = "10 ps"                   # of a bright exciton at rest
refractive_index = 3.0               # opens the light cone, and adds the emission to the result

[numerics]
cutoff = "8 meV"
tolerance = 0.01

[output]
stop = "500 ps"
"""

RUN_FILES = {"kerr": KERR, "luminescence": LUMINESCENCE, "reflectivity": REFLECTIVITY}
