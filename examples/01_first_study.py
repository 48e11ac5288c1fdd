"""
A rate, measured
================

This is the stochastic heat equation with σ = tanh and tempered stable noise of index α = 0.4. Dropping the jumps
below ε leaves an error like ε^(1 − α), so the fitted rate should be near 0.6.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(dim=1), cs.TemperedStable(alpha=0.4), sigma=cs.Tanh())
study = cs.Study(equation, levels=cs.Levels(eps=[1e-2, 1e-3, 1e-4, 1e-5], radius=2.0), p=[1, 1.5], samples=500)
result = study.run()
print(result.rates[["p", "rate", "ci_low", "ci_high", "theory_rate", "verdict"]])

result.plot()
plt.show()
