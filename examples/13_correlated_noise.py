"""
Noise that is correlated in space
=================================

All four solutions have the same jumps. A profile spreads each jump over space, and a higher order of the Matérn profile
makes the solution smoother.
"""

import matplotlib.pyplot as plt
import numpy as np

import convstudy as cs

kernel, x = cs.HeatKernel(diffusivity=0.005, boundary="periodic"), np.linspace(0, 1, 401)
noise = cs.CompoundPoisson(rate=60, jumps="constant", size=0.02, symmetric=True)
correlations = {
    "white in space": None,
    "Matérn, order 1.5": cs.MaternCorrelation(length=0.03, order=1.5),
    "Matérn, order 4": cs.MaternCorrelation(length=0.03, order=4),
    "Gaussian": cs.GaussianCorrelation(length=0.1),
}
for label, correlation in correlations.items():
    equation = cs.Equation(kernel, noise, cs.Linear(), correlation=correlation)
    field = cs.simulate(equation, level=cs.Level(eps=0.01), observe_t=1.0, observe_x=x).field
    plt.plot(x, field.squeeze(), label=label)

plt.xlabel("x")
plt.ylabel("Y(1, x)")
plt.legend()
plt.show()
