"""Importance sampling for heavy-tailed errors: atoms are planted where they matter, and the path is weighted."""
