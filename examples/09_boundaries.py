"""
Three boundary conditions
=========================

The same jumps on [0, 1], from the same initial bump. Dirichlet walls drain the heat, Neumann walls keep it, and
periodic ones pass it round.
"""

import matplotlib.pyplot as plt
import numpy as np

import convstudy as cs

x = np.linspace(0, 1, 201)
for boundary in ("dirichlet", "neumann", "periodic"):
    kernel = cs.HeatKernel(diffusivity=0.05, boundary=boundary, extent=(0, 1))
    equation = cs.Equation(kernel, cs.Gamma(c=10, decay=20), initial="2 * exp(-50 * (x - 0.2)^2)")
    field = cs.simulate(equation, level=cs.Level(eps=1e-4), observe_t=1.0, observe_x=x).field
    plt.plot(x, field.squeeze(), label=boundary)

plt.xlabel("x")
plt.ylabel("Y(1, x)")
plt.legend()
plt.show()
