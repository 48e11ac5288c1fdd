"""
Fields, with xarray
===================

`simulate` returns the sampled solution as an xarray array over paths, times and places. For σ(y) = y and positive
noise, the mean of Y grows like exp(m·t), where m is the mean of the noise. The median grows more slowly, since rare
high peaks carry the mean.
"""

import matplotlib.pyplot as plt
import numpy as np

import convstudy as cs

equation = cs.Equation(cs.HeatKernel(diffusivity=0.2), cs.Gamma(c=2.0, decay=2.0), sigma=cs.Linear())
field = cs.simulate(equation, observe_t="linspace(0,1,41)", observe_x="linspace(-1,1,81)", samples=400).field

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
field.sel(path=0).plot(ax=left, robust=True)
field.mean(["path", "x1"]).plot(ax=right, label="mean")
field.median(["path", "x1"]).plot(ax=right, label="median")
right.plot(field.t, np.exp(equation.noise.mean(0) * field.t), "k--", label="exp(m·t)")
right.legend()
plt.show()
