"""What the levels that are linear in the densities share: `mean-field`, `markov` and `quantum-kinetic`."""
