"""
A sweep of α and the dimension
==============================

Six studies in one figure. Lines are the fits, and dashes show the theory's slopes. The radius was left open, so
each dimension got its own, and the titles say which.
"""

import matplotlib.pyplot as plt

import convstudy as cs

study = cs.Study(cs.Equation(cs.HeatKernel(), cs.TemperedStable()), p=1, samples=300)
swept = cs.sweep(study, {"dim": [1, 2], "noise.alpha": [0.2, 0.5, 0.8]})
print(swept)

swept.plot()
plt.show()
