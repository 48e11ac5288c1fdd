"""
Several results on your own axes
================================

For symmetric noise the small jumps cancel, and the error falls faster than the bound says. So the fitted lines are
steeper than the dashed ones of the theory. Results that are drawn on the same axes each take the next colour, and
share one legend.
"""

import matplotlib.pyplot as plt

import convstudy as cs

figure, ax = plt.subplots(figsize=(5, 3.6), layout="constrained")
levels = cs.Levels(eps=[0.03, 0.01, 0.003, 0.001], radius=2.0)
for sigma, label in [(cs.Constant(1.0), "1"), (cs.Tanh(), r"\tanh y"), ("cos(y) / 4", r"\frac{1}{4}\cos y")]:
    equation = cs.Equation(cs.HeatKernel(), cs.TemperedStable(symmetric=True), sigma)
    cs.Study(equation, levels=levels, p=1, samples=500).run().plot(ax, label=cs.Math(rf"\sigma = {label}"))
plt.show()
