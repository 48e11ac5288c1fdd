"""Means E f(Y) of the true solution to a tolerance: what is asked, the rounds that find them, and the result."""
