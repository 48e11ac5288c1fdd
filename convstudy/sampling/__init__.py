"""Random streams, Poisson atoms, schemes and the lattice."""
