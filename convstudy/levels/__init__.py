"""Choosing levels: their defaults, the sequence of a study, and the hierarchy of an estimate."""
