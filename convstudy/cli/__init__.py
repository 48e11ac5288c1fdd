"""Thin commands, and the terminal."""
