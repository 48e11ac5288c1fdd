"""
The error from a bounded domain
===============================

A simulation ignores the jumps beyond some radius ρ. The heat kernel has a Gaussian tail, so this error falls like
exp(−rate·ρ²). Its logarithm is therefore nearly a straight line in ρ².
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(), sigma=cs.Constant())
result = cs.Study(equation, levels=cs.Levels(radius=[2, 3, 4, 5], eps=0.01), p=[1, 2], samples=500).run()
print(result.rates[["p", "law", "rate", "theory_rate", "verdict"]])

result.plot()
plt.show()
