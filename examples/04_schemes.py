"""
Which scheme needs the fewest jumps?
====================================

Truncation has the level ε and a series has the level N, so their rates cannot be compared. Their `work_rate` can: it
is the r for which the error falls like (jumps per path)^(−r). It nears its limit, here 1, only slowly, so a fair
comparison gives all schemes about the same numbers of jumps.
"""

import matplotlib.pyplot as plt

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(), cs.TemperedStable(alpha=0.5), cs.Constant())
study = cs.Study(equation, levels=cs.Levels(eps=[1 / 20**2, 1 / 40**2, 1 / 80**2, 1 / 160**2]), p=1, samples=500)
swept = cs.sweep(study, {"scheme": ["truncation", "lepage", "bondesson", "rosinski"], "levels.n": [[20, 40, 80, 160]]})
print(swept.rates[["scheme", "against", "rate", "work_rate"]])

cs.plot_work(swept)
plt.show()
