"""
The error from a bounded domain
===============================

The heat kernel's tail is Gaussian, and so is the error from ignoring the jumps beyond a radius ρ. Against ρ², on a
logarithmic axis, it is nearly a straight line.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(), sigma=cs.Constant())
result = cs.Study(equation, levels=cs.Levels(radius=[2, 3, 4, 5], eps=0.01), p=[1, 2], samples=500).run()
print(result.rates[["p", "law", "rate", "theory_rate", "verdict"]])

result.plot()
plt.show()
