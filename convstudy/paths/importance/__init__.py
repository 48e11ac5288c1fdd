"""Importance sampling for Poisson atoms, by inserting further atoms where they matter to the error.

If an ordered sequence of atoms with the density f is added to a Poisson measure, then by Mecke's formula the law of
the result has the density Σ f with respect to the Poisson law. The sum runs over all sequences among a path's atoms.
A path is weighted by one over that density, so the estimate stays unbiased.
"""
