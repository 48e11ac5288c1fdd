"""The triangular recursion for Y at the atoms, for all levels at once."""
