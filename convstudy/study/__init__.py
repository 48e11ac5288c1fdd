"""Batches of paths, their errors and rates, and the stored result."""
