"""Section 6's extensions, each against values that are known exactly."""

import math
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import erfcx

from convstudy.formulas.rounding import setting
from convstudy.model.equation import Equation
from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Estimate
from convstudy.paper.evidence import Evidence

_TRUNCATIONS = (1.0, 0.3, 0.1)
_MESHES = (4, 16, 64)


def modulation(evidence: Evidence) -> None:
    """Outlook: varying intensity.

    The paper sketches this part and the next four, and proves no rates for them: their bounds are derived here.
    """
    setup = evidence.setup("modulation_mean")
    equation, sampled = setup.equation, setup.simulate()
    means = [Estimate.of_mean(values) for values in sampled.y[:, -1].T]
    exact = [equation.noise.moment(1.0) * _smoothed_intensity(equation, sampled.t[-1], x) for x in sampled.x]
    where = f"f = {equation.modulation}, σ = 1, Y0 = 0"
    series = [Series("measured", sampled.x, means, exact)]
    evidence.charts.append(values_chart("mean", f"The mean for {where}.", series, ("x", "E Y(T, x)")))
    for index in (int(np.argmax(exact)), int(np.argmin(exact))):
        evidence.equals(f"E Y = m₁∫∫g·f at x = {sampled.x[index]:g}", where, means[index], exact[index], "mean")
    evidence.rates("modulation")


def _smoothed_intensity(equation: Equation, t: float, x: float) -> float:
    """Return ∫∫g·f = ∫_0^t E f(s, x + √(2(t − s))·Z) ds, with Z standard normal."""
    intensity = equation.intensity
    assert intensity is not None
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def mean(s: float) -> float:
        values = intensity(np.full(len(nodes), s), x + math.sqrt(2 * (t - s)) * nodes[:, None])
        return float(np.average(values, weights=weights))

    return quad(mean, 0, t)[0]


def drift(evidence: Evidence) -> None:
    """Outlook: drift and centred noise.

    With a varying σ the drift is summed over a mesh. The bounds are derived here.
    """
    series = []
    for centered, label, formula in ((False, "as it is", "exp((b + m₁)t)"), (True, "centred", "exp(bt)")):
        setup = evidence.setup("drift_mean", f"centered={centered}")
        equation, sampled = setup.equation, setup.simulate()
        means = [Estimate.of_mean(values) for values in sampled.y.mean(axis=2).T]
        exact = np.exp((equation.drift + (0 if centered else equation.noise.moment(1.0))) * sampled.t)
        series.append(Series(f"noise {label}", sampled.t, means, exact))
        where = f"Gamma noise {label}, b = {equation.drift:g}, σ = y, Y0 = 1"
        evidence.equals(f"E Y = {formula} at t = {sampled.t[-1]:g}", where, means[-1], exact[-1], "mean")
    evidence.charts.append(values_chart("mean", "The mean with a drift b and σ = y.", series, ("t", "E Y(t, x)")))
    evidence.rates("centered")
    evidence.rates("drift_mesh")


def small_jumps(evidence: Evidence) -> None:
    """Outlook: small jumps replaced.

    Their mean improves the rate, and white noise with their variance improves the law. The bounds are derived here.
    """
    evidence.rates("small_jumps_mean")
    series = []
    for mode, label in (("gaussian", "replaced by white noise"), ("drop", "dropped")):
        variances, exact = [], []
        for eps in _TRUNCATIONS:
            mesh = ["levels.mesh=auto"] if mode == "drop" else []
            setup = evidence.setup("small_jumps_variance", f"small_jumps={mode}", f"levels.eps={eps}", *mesh)
            noise, sampled = setup.equation.noise, setup.simulate()
            # E Y is 0. Y² has a heavy tail, which averaging over many places tames.
            variances.append(Estimate.of_mean((sampled.y[:, -1] ** 2).mean(axis=1)))
            exact.append(noise.moment(2.0, eps if mode == "drop" else 0.0) * math.sqrt(sampled.t[-1] / (2 * math.pi)))
            if mode == "gaussian":
                where = f"Symmetric, small jumps {label}, σ = 1, mesh 1/{1 / setup.level['mesh']:g}"
                note = f"The white noise carries {noise.moment(2.0, 0.0, eps) / noise.moment(2.0):.0%} of m₂."
                evidence.equals(f"Var Y = m₂√(t/2π) at ε = {eps:g}", where, variances[-1], exact[-1], "variance", note)
        series.append(Series(label, _TRUNCATIONS, variances, exact))
    caption = "The variance with the small jumps replaced or dropped."
    evidence.charts.append(values_chart("variance", caption, series, ("truncation level ε", "Var Y"), logarithmic="x"))


def gaussian(evidence: Evidence) -> None:
    """Outlook: a Gaussian part.

    White noise is summed over a mesh. The bound is derived here.
    """
    moments = []
    for cells in _MESHES:
        setup = evidence.setup("gaussian_moment", f"levels.mesh=1/{cells}")
        sampled = setup.simulate()
        # E Y is 1 on every mesh, so this has the mean of Y² and far less variance.
        moments.append(Estimate.of_mean(1 + ((sampled.y[:, -1] - 1) ** 2).mean(axis=1)))
    equation = setup.equation
    exact = float(erfcx(-(equation.gaussian + equation.noise.moment(2.0)) * math.sqrt(sampled.t[-1] / 8)))
    where = f"Symmetric jumps, c = {equation.gaussian:g}, σ = y, Y0 = 1, mesh 1/{_MESHES[-1]}"
    evidence.equals("E Y² = erfcx(−(c + m₂)√(t/8))", where, moments[-1], exact, "moment")
    series = [Series("measured", 1 / np.array(_MESHES), moments, exact)]
    caption = "The second moment as the mesh is refined."
    evidence.charts.append(values_chart("moment", caption, series, ("mesh", "E Y²"), logarithmic="x"))
    evidence.rates("gaussian_mesh")


def stationary(evidence: Evidence) -> None:
    """Outlook: stationary solutions.

    The heat kernel with damping k, started in the past. The bounds are derived here.
    """
    (run,) = evidence.run("stationary_moments")
    kernel: Any = run.equation.kernel
    noise, damping, paths = run.equation.noise, kernel.damping, run.result.differences
    y, weights = paths["difference"].to_numpy(), paths["weight"].to_numpy()
    mean = Estimate.of_mean(y, weights)
    variance = Estimate.of_mean((y - mean.value) ** 2, weights)
    where = f"Positive jumps, k = {setting(damping)}, σ = 1, Y0 = 0"
    evidence.equals("E Y = m₁/k", where, mean, noise.moment(1.0) / damping)
    evidence.equals("Var Y = m₂/(4√k)", where, variance, noise.moment(2.0) / (4 * math.sqrt(damping)))
    evidence.rates("stationary_radius")
    evidence.rates("stationary_past")
