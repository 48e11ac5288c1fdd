"""
Finite elements
===============

Linear elements are measured against the exact solution for the same jumps. Their order in the mean square follows the
noise: it is 1/2 for noise that is white in space, and rises with the smoothness of a correlation until it reaches 2.
"""

import matplotlib.pyplot as plt

import convstudy as cs

kernel = cs.HeatKernel(diffusivity=0.25, boundary="dirichlet")
noise = cs.CompoundPoisson(rate=40, jumps="constant", size=0.1, symmetric=True)
correlations = {
    "White in space": None,
    "Matérn of the order 1": cs.MaternCorrelation(length=0.3, order=1),
    "Gaussian": cs.GaussianCorrelation(length=0.15),
}
levels = cs.Levels(cells=[16, 32, 64, 128])

_, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
for ax, (name, correlation) in zip(axes, correlations.items(), strict=True):
    equation = cs.Equation(kernel, noise, sigma=1.0, horizon=0.25, correlation=correlation)
    study = cs.Study(equation, method=cs.FiniteElement(), levels=levels, measure="space", p=2, samples=3000)
    result = study.run(workers=1)
    print(result)
    result.plot(ax=ax)
    ax.set_title(name)
plt.show()
