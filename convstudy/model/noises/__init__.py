"""Lévy measures: the law and the rate of the jumps."""
