"""The solver for correlated noise with a varying σ or a reaction. docs/solver.md describes the method."""
