"""Poisson atoms: random streams, domains, truncation and series."""
