"""The equation: Lévy measures, kernels, σ, the free term, levels and assumptions."""
