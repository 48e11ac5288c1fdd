"""Equations that the paper does not treat, each against values that are known exactly."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.stats import levy_stable

import convstudy as cs
from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Setup

_MESHES, _PATHS = (4, 32, 256), 5
_SCALES = np.array([0.25, 0.5, 1, 2, 4, 8, 16])


def boundaries(evidence: Evidence) -> None:
    """Beyond the paper: boundary conditions.

    The paper treats none of the equations from here on. On a box the noise fills the domain, so r1 is 0.
    """
    setup = evidence.setup("box_mean")
    kernel: Any = setup.equation.kernel
    growth, length, sampled = setup.equation.noise.moment(1.0), kernel.extent[1], setup.simulate()
    means = [Estimate.of_mean(values) for values in sampled.y[:, -1].T]
    exact = math.exp(growth - kernel.diffusivity * (math.pi / length) ** 2) * np.sin(math.pi * sampled.x / length)
    where = f"Dirichlet on [0, {length:g}], gamma noise, σ = y, u0 = sin(πx/L), t = 1"
    for index in (0, len(means) // 2):
        statement = f"E Y = exp((m₁ − κπ²/L²)t)·sin(πx/L) at x = {sampled.x[index]:g}"
        evidence.equals(statement, where, means[index], exact[index], "mean")
    series = [Series("Dirichlet, from the first mode", sampled.x, means, exact)]
    for boundary in ("neumann", "periodic"):
        y = evidence.setup("box_mean", f"kernel.boundary={boundary}", "initial=1").simulate().y[:, -1]
        means = [Estimate.of_mean(values) for values in y.T]
        if boundary == "neumann":
            series.append(Series("Neumann, from 1", sampled.x, means, math.exp(growth)))
        where = f"{boundary.capitalize()} on [0, {length:g}], gamma noise, σ = y, u0 = 1, t = 1"
        evidence.equals(f"E Y = exp(m₁t) at x = {sampled.x[0]:g}", where, means[0], math.exp(growth), "mean")
    evidence.charts.append(values_chart("mean", "The mean between two walls, with σ = y.", series, ("x", "E Y(1, x)")))

    setup = evidence.setup("box_variance")
    sampled, frequencies = setup.simulate(), math.pi * np.arange(1, 100_000)
    modes = np.sin(frequencies * sampled.x[0]) ** 2 * -np.expm1(-2 * frequencies**2 * sampled.t[0]) / frequencies**2
    evidence.equals(
        "Var Y = m₂·Σ φₖ(x)²·(1 − exp(−2λₖt))/(2λₖ)",
        f"Dirichlet on [0, 1], σ = 1, t = {sampled.t[0]:g}, x = {sampled.x[0]:g}",
        Estimate.of_mean(sampled.y.ravel() ** 2),
        setup.equation.noise.moment(2.0) * modes.sum(),
    )
    evidence.rates("box_heat")
    evidence.rates("box_wave")


def no_space(evidence: Evidence) -> None:
    """Beyond the paper: no space.

    The kernel is lag^(H − ½)/Γ(H + ½). At H = ½ the equation is an ordinary SDE.
    """
    series = []
    for hurst in (0.3, 0.5, 0.9):
        setup = evidence.setup("rough_mean", f"kernel.hurst={hurst}")
        sampled, order = setup.simulate(), hurst + 0.5
        means = [Estimate.of_mean(values) for values in sampled.y[..., 0].T]
        argument = setup.equation.noise.moment(1.0) * sampled.t**order
        exact = np.sum([argument**k / math.gamma(order * k + 1) for k in range(60)], axis=0)
        series.append(Series(f"H = {hurst:g}", sampled.t, means, exact))
        statement = "E Y is the Mittag-Leffler function of order H + ½, at m₁ = t = 1"
        evidence.equals(statement, f"Fractional kernel, H = {hurst:g}, σ = y, Y0 = 1", means[-1], exact[-1], "mean")
    evidence.charts.append(values_chart("mean", "The mean without space, with σ = y.", series, ("t", "E Y(t)")))

    setup = evidence.setup("rough_mean", "kernel.hurst=0.5", "samples=1")
    y, product = Estimate(float(setup.simulate().y[0, -1, 0])), float(np.prod(1 + setup.draw(1).z))
    evidence.equals("Y = Π(1 + z) on one path", "Fractional kernel, H = 0.5, σ = y, Y0 = 1", y, product)
    for run in evidence.rates("rough"):
        sharp, rate = run.result.rates["sharp_rate"].iloc[0], run.rate()
        evidence.claims.append(Claim("The sharp rate 1 − α/2, p = 1", run.setting, rate, sharp, rate.near(sharp)))


def stable(evidence: Evidence) -> None:
    """Beyond the paper: stable noise.

    The theorems do not apply. The theory's value for a rate comes from a scaling argument, and is not proved.

    Figures: law
    """
    setup = evidence.setup("stable_law")
    noise: Any = setup.equation.noise
    alpha, sizes = noise.alpha, np.abs(setup.simulate().y.ravel())
    of_kernel = quad(lambda lag: (4 * math.pi * lag) ** ((1 - alpha) / 2) / math.sqrt(alpha), 0, 1)[0]
    scale = (-2 * noise.c * math.gamma(-alpha) * math.cos(math.pi * alpha / 2) * of_kernel) ** (1 / alpha)
    shares, exact = [Estimate.of_mean(sizes > each * scale) for each in _SCALES], 2 * levy_stable.sf(_SCALES, alpha, 0)
    series = [Series(f"measured, α = {alpha:g}", _SCALES, shares, exact)]
    caption = "The tail of Y for σ = 1, in units of the scale s that the theory gives."
    evidence.charts.append(values_chart("law", caption, series, ("u", "P(|Y| > u·s)"), "stable law", "xy"))
    where = f"Symmetric stable, α = {alpha:g}, σ = 1, Y0 = 0, scale s = {scale:.6g}"
    for index in (0, 2, -1):
        statement = f"P(|Y| > {_SCALES[index]:g}·s) is the stable law's"
        evidence.equals(statement, where, shares[index], exact[index], "law")
    for name in ("one_sided", "symmetric", "infinite_variation"):
        evidence.rates(f"stable_{name}")


def reaction(evidence: Evidence) -> None:
    """Beyond the paper: a reaction.

    The term ∫∫G·f(Y) is summed over a mesh. The bound is derived here.
    """
    series = []
    for slope in (0.5, -1.5):
        setup = evidence.setup("reaction_mean", f"reaction={slope}*y")
        sampled = setup.simulate()
        means = [Estimate.of_mean(values) for values in sampled.y[..., 0].T]
        exact = np.exp((slope + setup.equation.noise.moment(1.0)) * sampled.t)
        series.append(Series(f"a = {slope:g}".replace("-", "−"), sampled.t, means, exact))
        where = f"Gamma noise, f = a·y, {series[-1].label}, σ = y, Y0 = 1"
        evidence.equals("E Y = exp((a + m₁)t) at t = 1", where, means[-1], exact[-1], "mean")
    evidence.charts.append(values_chart("mean", "The mean with the reaction a·y.", series, ("t", "E Y(t, x)")))

    gaps = np.mean([_gaps_to_damping(setup, -slope, path) for path in range(_PATHS)], axis=0)
    listed = ", ".join(f"{gap:.2g} at 1/{cells}" for gap, cells in zip(gaps, _MESHES, strict=True))
    statement, where = (
        "The reaction −k·y tends to the damping k as the mesh falls",
        f"{_PATHS} paths, k = {-slope:g}, σ = y",
    )
    verdict = "holds" if gaps[0] > 2 * gaps[1] > 4 * gaps[2] else "fails"
    note = f"The mean relative gap, path by path, is {listed}. It holds if each is below half of the last."
    evidence.claims.append(Claim(statement, where, Estimate(gaps[-1]), 0.0, verdict, note=note))
    evidence.rates("reaction")


def _gaps_to_damping(setup: Setup, damping: float, path: int) -> list[float]:
    """Return the mean relative gap on each mesh. The reaction acts on a wider domain than the jumps lie in."""
    equation, places = setup.equation, np.linspace(-1, 1, 21)
    damped = cs.Equation(cs.HeatKernel(damping=damping), equation.noise, equation.sigma, initial=1)
    atoms = cs.sample(damped, cs.Truncation(), replace(setup.level, mesh=None), seed=0, path=path)
    exact, gaps = cs.solve(damped, atoms)(1.0, places), []
    for cells in _MESHES:
        level = cs.Level(radius=2 * setup.level["radius"], mesh=1 / cells)
        y = cs.simulate(equation, level=level, atoms=cs.Atoms(atoms.t, atoms.x, atoms.z), observe_t=1, observe_x=places)
        gaps.append(float(np.abs(y.field.values.ravel() / exact - 1).mean()))
    return gaps


def fractional_heat(evidence: Evidence) -> None:
    """Beyond the paper: the fractional heat kernel.

    Its Fourier transform is exp(−t|ξ|^order). It has a power tail, so r1 falls only like a power of the radius.
    """
    for dim, order in ((1, 0.7), (2, 1.5)):
        kernel, origin, where = cs.FractionalHeatKernel(dim, order), np.zeros(dim), f"Order {order:g}, d = {dim}"
        peak = math.gamma(dim / order) / (order * 2 ** (dim - 1) * math.pi ** (dim / 2) * math.gamma(dim / 2))
        evidence.equals("G(1, 0) is its closed form", where, Estimate(float(kernel.at(1.0, origin))), peak)
        power = 1 - dim / order
        squares = peak * 2 ** (-dim / order) * (1 - 0.5**power) / power
        found = Estimate(kernel.integral(2, 1.0, origin, end=0.5))
        evidence.equals("∫G² dy = G(2t, 0), summed over ½ < t < 1", where, found, squares)
    evidence.rates("fractional_heat")
    evidence.rates("fractional_heat_space")
