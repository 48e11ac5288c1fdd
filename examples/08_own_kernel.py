"""
A kernel and a noise from formulas
==================================

The bound and its rate are computed for your formulas too.
The density's small jumps have the index ½, so the rate is 1 − ½.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.CustomKernel("exp(-lag - r^2)"), cs.CustomNoise("0.2 * (z < 1) / z^1.5"), sigma="sin(y) + 2")
result = cs.Study(equation, levels=cs.Levels(eps=[1e-2, 1e-3, 1e-4], radius=2.0), p=1, samples=500).run()
print(result.rates[["rate", "ci_low", "ci_high", "theory_rate", "verdict"]])

result.plot()
plt.show()
