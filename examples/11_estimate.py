"""
A mean to a tolerance
=====================

This estimates E cos Y for the true solution, whose noise has infinite variation. Multilevel Monte Carlo chooses the
levels and the numbers of paths. The figure shows how the corrections from one level to the next fall.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(), cs.TemperedStable(c=0.1, alpha=1.2, symmetric=True), sigma=1.0, free_term=0.0)
found = cs.estimate(equation, "cos(y)", tolerance=1e-3)
print(found)

found.plot()
plt.show()
