"""Quadrature, peak search, vector maths, compiling and caching."""
