"""
A sweep of α and the dimension
==============================

A sweep runs one study for each combination of values, here six, and draws them in one figure. Solid lines are the
fits, and dashes show the theory's slopes. No radius is given, so each dimension gets its own default, which the
titles show.
"""

import matplotlib.pyplot as plt

import convstudy as cs

study = cs.Study(cs.Equation(cs.HeatKernel(), cs.TemperedStable()), p=1, samples=300)
swept = cs.sweep(study, {"dim": [1, 2], "noise.alpha": [0.2, 0.5, 0.8]})
print(swept)

swept.plot()
plt.show()
