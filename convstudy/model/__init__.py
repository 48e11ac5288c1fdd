"""The equation: Lévy measures, kernels, σ, Y0, the domain, levels and assumptions."""
