"""
Moments above 2
===============

The wave kernel is bounded, so the error has every moment. The bound for p > 2 is convstudy's own, and gives symmetric
noise the rate 1 − α/2. For a constant σ and an even p, the cumulants give the exact error.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.WaveKernel(dim=1), cs.TemperedStable(alpha=0.4, symmetric=True), sigma=1)
result = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01, 0.001]), p=[2, 4, 6], samples=5000).run()
print(result.errors[["p", "eps", "error", "ci_low", "ci_high", "exact"]])
print(*result.rates.summary, sep="\n")

result.plot()
plt.show()
