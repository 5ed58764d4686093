"""Constants in the working units meV, nm, ps, T and K (CODATA 2018), and the array type."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

HBAR = 0.6582119569509067  # meV ps
BOLTZMANN = 0.08617333262145179  # meV / K
FREE_ELECTRON_KINETIC = 38.0998211  # ħ²/2m_e, meV nm²
COULOMB = 1439.964548  # e²/4πε0, meV nm
