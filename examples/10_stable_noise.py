"""
Stable noise in a rough equation
================================

This equation has no space, and its noise has no variance. The median error still falls at a rate, which scaling
puts at 1 − α/2.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.FractionalKernel(hurst=0.3), cs.Stable(c=0.2, alpha=0.8))
result = cs.Study(equation, levels=cs.Levels(eps=[1e-2, 1e-3, 1e-4]), measure="quantile").run()
print(result.rates.summary[0])

result.plot()
plt.show()
