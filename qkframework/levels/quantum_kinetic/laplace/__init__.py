"""The solver `laplace`: the quantum kinetic equations at late times, solved at complex frequencies z.

The direct solver needs more nodes the longer it runs, only to keep their phases from recurring. After a Laplace
transform, each correlation is its source times 1/(z + i(e_a - e_b + Δ)/ħ). That factor can be integrated exactly over
wide panels of energy, so nothing recurs, and a dense linear system for the densities is left.

grid        the panels, and how they are refined
coherence   Y, which needs no linear system
light       the source of the densities, in slices of time
densities   the linear system at one frequency
scales      the times, energies and frequencies that a run must resolve
solution    the way back to time, and the checks of the result
run         what the level sees: obstacles, costs, and the fall back to the direct solver
"""
