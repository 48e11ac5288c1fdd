"""
The solution for jumps of your own
==================================

`solve` gives the exact solution for jumps that you choose. Each of these four starts as a spike and then spreads.
Since σ(y) = y, a jump has a larger effect where Y is already high.
"""

import matplotlib.pyplot as plt
import numpy as np

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(diffusivity=0.1), cs.Gamma(), sigma=cs.Linear())
atoms = cs.Atoms(t=[0.1, 0.35, 0.55, 0.7], x=[-0.5, 0.6, -0.4, 0.1], z=[0.4, 0.3, 0.4, -0.2])
solution = cs.solve(equation, atoms)

figure, ax = plt.subplots(figsize=(5, 3.2), layout="constrained")
x = np.linspace(-1.5, 1.5, 301)
for t in (0.2, 0.4, 0.6, 0.8, 1.0):
    ax.plot(x, solution(t, x), color=plt.cm.viridis(0.85 * t), label=f"t = {t}")
ax.set(xlabel="x", ylabel="Y")
ax.legend()
plt.show()
