"""Volterra kernels G(t, x; s, y), with their integrals."""
