"""The engine that studies, simulations and estimates share: one problem, the work of a path, and one runner."""
