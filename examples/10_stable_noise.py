"""
Stable noise in a rough equation
================================

This Volterra equation has only a time variable, and a kernel that is singular at lag 0. Its stable noise has no
mean, so the study measures the median of the error. A scaling argument predicts the rate 1 − α/2 for it.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.FractionalKernel(hurst=0.3), cs.Stable(c=0.2, alpha=0.8))
result = cs.Study(equation, levels=cs.Levels(eps=[1e-2, 1e-3, 1e-4]), measure="quantile").run()
print(result.rates.summary[0])

result.plot()
plt.show()
