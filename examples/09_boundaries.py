"""
Three boundary conditions
=========================

All three solutions on [0, 1] have the same jumps and the same initial bump. Heat leaves through a Dirichlet boundary
and is reflected at a Neumann boundary. With a periodic one, what leaves at one end comes back at the other.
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
