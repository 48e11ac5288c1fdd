"""
A kernel and a noise from formulas
==================================

You can type the kernel G and the density of the jumps as formulas, and the bound and its rate are computed for them.
This density is like z^(−1−α) near 0 with α = ½, so the rate is 1 − α = ½.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.CustomKernel("exp(-lag - r^2)"), cs.CustomNoise("0.2 * (z < 1) / z^1.5"), sigma="sin(y) + 2")
result = cs.Study(equation, levels=cs.Levels(eps=[1e-2, 1e-3, 1e-4], radius=2.0), p=1, samples=500).run()
print(result.rates[["rate", "ci_low", "ci_high", "theory_rate", "verdict"]])

result.plot()
plt.show()
