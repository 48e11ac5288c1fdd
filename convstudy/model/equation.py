"""The equation Y(t, x) = Y0(t, x) + ∫_0^t ∫ G(t, x; s, y) σ(Y(s, y)) Λ(ds, dy), and its terms beside the jumps."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.latex import number_latex
from convstudy.model.correlation import Correlation
from convstudy.model.domain import BALL, Domain, Region, domain_of
from convstudy.model.free_field import GaussianField
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import CompensatedLevel, Level
from convstudy.model.noises.base import Noise
from convstudy.model.reaction import Reaction, reaction_of
from convstudy.model.sigma import Constant, CustomSigma, Linear, Sigma, Tanh
from convstudy.model.space_time import FreeTerm, Source, SpaceTimeFunction
from convstudy.numerics.arrays import Floats, as_places
from convstudy.refusal import InputError, choice, flag, number

_SPACE_IN_LATEX = re.compile(r"(?<=[(;][ts]),[xy]|(?<=d[ts])(,|\\,)d[xy]")

if TYPE_CHECKING:

    class _AnySigma:
        """Tells a type checker that σ is given in many forms, and read as a `Sigma`."""

        def __get__(self, equation: object, kind: object = None) -> Sigma: ...
        def __set__(self, equation: object, value: Sigma | Source) -> None: ...
else:
    _AnySigma = Sigma


class Term(NamedTuple):
    """A term of the equation beside the jumps: a reaction, a drift or white noise.

    It exists only if ∫∫|G|^`power` is finite, and `remedy` says what to do if that is not so.
    """

    power: float
    remedy: str


@dataclass(frozen=True)
class Equation:
    """A stochastic Volterra equation on [0, horizon] × R^d, or on the space that its kernel has.

    Y(t, x) = Y0(t, x) + ∫_0^t ∫ G(t, x; s, y) σ(Y(s, y)) Λ(ds, dy), where Λ is a Lévy basis.

    Parameters
    ----------
    kernel : Kernel
        The kernel G, which also sets the dimension.
    noise : Noise
        The Lévy measure π of the jumps of Λ.
    sigma : Sigma, float, str or callable
        The coefficient σ. Also a number, a formula in y or a function.
    free_term : float, str, callable or None
        Y0: a number, or a formula in t and x1…xd. Also a function (t, x). It is 1 unless `initial` is given.
    horizon : float
        The last time T.
    initial : float, str, callable or None
        For the heat kernel, or the wave kernel with a boundary: an initial condition in x whose flow is Y0.
    free_field : GaussianField or None
        A random field that is added to Y0.
    modulation : float, str, callable or None
        A function f(t, x) ≥ 0 that multiplies π.
    modulation_max : float or None
        A bound on the modulation. By default it is found on the domain.
    drift : float
        A multiple of Lebesgue measure that is added to the noise.
    centered : bool
        Whether the mean of the jumps is subtracted.
    small_jumps : {"auto", "drop", "mean", "gaussian"}
        Drop the small jumps, put back their mean, or also their variance. With "auto", `simulate` and `estimate` take
        the cheapest way to their accuracy, and a study or a level with a given ε or N drops them.
    gaussian : float
        The variance per unit volume of added white noise.
    stationary : bool
        Whether time starts in the far past.
    reaction : float, str, callable or None
        A Lipschitz function f(y), which adds ∫∫ G·f(Y) to the equation.
    correlation : GaussianCorrelation, MaternCorrelation or None
        For the heat kernel, a profile φ that spreads all of the noise over space, so that φ∗Λ takes the place of Λ.
        The attribute `kernel` is then the response G∗φ to one jump, and `kernel.uncorrelated` is G.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(dim=2), cs.Gamma(), sigma="sin(y) + 1")
    >>> equation.dim
    2
    """

    kernel: Kernel
    noise: Noise
    sigma: _AnySigma = field(default_factory=cast(Any, Tanh))
    free_term: Source | None = None
    horizon: float = 1.0
    initial: Source | None = None
    free_field: GaussianField | None = None
    modulation: Source | None = None
    modulation_max: float | None = None
    drift: float = 0.0
    centered: bool = False
    small_jumps: str = "auto"
    gaussian: float = 0.0
    stationary: bool = False
    reaction: Source | None = None
    correlation: Correlation | None = None
    reaction_term: Reaction | None = field(init=False, repr=False, compare=False)
    intensity: SpaceTimeFunction | None = field(init=False, repr=False, compare=False)
    free_function: FreeTerm = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _require("kernel", self.kernel, Kernel, "HeatKernel(dim=1), or CustomKernel(function, dim=1)")
        _require("noise", self.noise, Noise, "TemperedStable() or Gamma()")
        if self.free_field is not None:
            _require("free_field", self.free_field, GaussianField, "GaussianField(), or None")
        object.__setattr__(self, "kernel", self.kernel.uncorrelated)
        if self.correlation is not None:
            _require("correlation", self.correlation, Correlation, "MaternCorrelation(), or None")
            object.__setattr__(self, "kernel", self.kernel.with_correlation(self.correlation))
        if self.free_term is None and self.initial is None:
            object.__setattr__(self, "free_term", 1.0)
        checked = {
            "sigma": _as_sigma(self.sigma),
            "horizon": number("horizon", self.horizon, above=0),
            "drift": number("drift", self.drift),
            "centered": flag("centered", self.centered),
            "small_jumps": choice("small_jumps", self.small_jumps, ("auto", "drop", "mean", "gaussian")),
            "gaussian": number("gaussian", self.gaussian, at_least=0),
            "stationary": flag("stationary", self.stationary),
            "free_function": self._free_function(),
            "intensity": self._intensity(),
            "reaction_term": reaction_of(self.reaction, self.kernel),
        }
        if self.modulation_max is not None:
            checked["modulation_max"] = number("modulation_max", self.modulation_max, above=0)
        for key in ("free_term", "initial", "modulation", "reaction"):
            if (source := getattr(self, key)) is not None and not isinstance(source, str) and not callable(source):
                checked[key] = number(key, source)
        vars(self).update(checked)

    def _free_function(self) -> FreeTerm:
        if isinstance(self.free_term, FreeTerm):
            return self.free_term
        if self.initial is None:
            return SpaceTimeFunction(1.0 if self.free_term is None else self.free_term, self.dim, "free_term")
        if self.free_term is not None:
            raise InputError(
                f"free_term={self.free_term!r} and initial={self.initial!r} both set Y0. Give only one of them."
            )
        return self.kernel.flow_of(self.initial)

    def _intensity(self) -> SpaceTimeFunction | None:
        if self.modulation is None:
            if self.modulation_max is not None:
                raise InputError("modulation_max has no effect without modulation. Give both, or neither.")
            return None
        intensity = SpaceTimeFunction(self.modulation, self.dim, "modulation")
        if intensity.constant is not None:
            number("modulation", intensity.constant, at_least=0)
        return intensity

    @property
    def dim(self) -> int:
        """The dimension d of space."""
        return self.kernel.dim

    @property
    def free_constant(self) -> float | None:
        """Y0 if it is one number; None if it varies or is random."""
        return self.free_function.constant if self.free_field is None else None

    @property
    def replaces_small_jumps(self) -> bool:
        """Whether a drift, or also white noise, stands in for the jumps that a level lacks."""
        return self.small_jumps in ("mean", "gaussian")

    @property
    def small_jump_treatment(self) -> str:
        """What a level does with the small jumps: "drop", "mean" or "gaussian". An unsettled "auto" drops them."""
        return self.small_jumps if self.replaces_small_jumps else "drop"

    def at_level(self, level: Level) -> "Equation":
        """The equation with small_jumps=auto replaced by the choice that this level records."""
        if self.small_jumps == "auto" and isinstance(level, CompensatedLevel):
            return replace(self, small_jumps=level.small_jumps)
        return self

    @property
    def terms(self) -> list[Term]:
        """The terms beside the jumps. Without any, the jumps and Y0 determine a path."""
        terms = []
        if self.reaction_term:
            terms.append(Term(1.0, "A reaction needs it finite: drop it."))
        if self.drift or self.centered or self.replaces_small_jumps:
            terms.append(Term(1.0, "A drift, centring and replaced small jumps need it finite: use none of them."))
        if self.gaussian or self.small_jumps == "gaussian":
            need = "Gaussian noise needs a square-integrable G, such as the heat kernel with dim=1"
            terms.append(Term(2.0, f"{need}: else use {'gaussian=0' if self.gaussian else 'small_jumps=mean'}."))
        return terms

    @property
    def reaction_size(self) -> float:
        """The b for which |f(y)| ≤ b·(1 + |y|). In a bound, the reaction counts as a drift of this size."""
        return self.reaction_term.size if self.reaction_term else 0.0

    @property
    def affine_reaction(self) -> Linear | None:
        """The reaction as slope·y + intercept, if it is certain to have that form. No reaction is 0·y."""
        return self.reaction_term.affine if self.reaction_term else Linear(0.0)

    @property
    def notes(self) -> list[str]:
        """What the user should be told about the way in which the noise, σ and the reaction were read."""
        functions = filter(None, (self.sigma, self.reaction_term))
        return self.noise.notes + [note for function in functions for note in function.overflow_notes]

    @property
    def additive_sigma(self) -> float | None:
        """σ's value if Y does not act back on itself, and else None."""
        return None if self.reaction_term else self.sigma.constant

    @property
    def multiplies_field(self) -> bool:
        """Whether a jump needs Y over all of its profile, so that its effect is no multiple of the kernel."""
        return self.correlation is not None and self.additive_sigma is None

    @cached_property
    def sigma_has_kink(self) -> bool:
        """Whether σ′ jumps in [−20, 20]. There fourth differences fall like the step h, and elsewhere like h⁴."""
        with np.errstate(all="ignore"):
            y = np.arange(-20_000, 20_001) / 1000 + 1e-4 / math.pi
            values = np.nan_to_num(self.sigma(y), posinf=0.0, neginf=0.0)
            fine, coarse = (np.abs(np.diff(values[::step], 4)).max() for step in (1, 4))
        return bool(fine > max(coarse / 16, 1e-12 * np.abs(values).max()))

    def spread_after(self, duration: float) -> float:
        """About how far a jump is felt after so much time. A profile with the variance v adds v/2 to its square."""
        spread = self.kernel.spread_after(duration)
        if self.correlation is None:
            return spread
        variances, weights = self.correlation.mixture(self.correlation.length**2)
        return math.sqrt(spread**2 + variances @ weights / 2)

    def free(self, t: ArrayLike, x: ArrayLike = ()) -> Floats:
        """The deterministic part of Y0.

        Parameters
        ----------
        t : array_like
            The times, of shape (n,).
        x : array_like
            The places, of shape (n, d). Leave them out if there is no space.
        """
        values = self.free_function(t, x)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            time, place = np.broadcast_to(t, values.shape)[bad[0]], as_places(x, self.dim, values)[bad[0]]
            where = f", x = {', '.join(f'{a:.6g}' for a in place)}" if self.dim else ""
            raise InputError(
                f"{self.free_function.key} must give a finite Y0 on the whole domain, but Y0 is {values[bad[0]]} at "
                f"t = {time:.6g}{where}. Give it a value there, for instance with where(condition, a, b)."
            )
        return values

    def react(self, y: ArrayLike) -> Floats:
        """The reaction f(y), which is 0 if there is none.

        Parameters
        ----------
        y : array_like
            Values of the solution, of any shape.
        """
        return self.reaction_term(y) if self.reaction_term else np.zeros(np.shape(y))

    def check_free(self, radius: float, domain: str | Domain = "ball") -> None:
        """Refuse a Y0 that is not finite on `region_of(radius, domain)`, or cannot be found there."""
        function = self.free_function
        if function.constant is not None:
            return
        region = self.region_of(radius, domain_of(domain))
        if not (peak := function.peak(region)).finite:
            raise InputError(
                f"{function.key} must give a finite Y0 on the whole domain, but it is undefined or unbounded near "
                f"{peak.where()}. Give it a value there, for instance with where(condition, a, b)."
            )
        if places := function.hardest(region):
            self.free(self.horizon, places)

    def region_of(self, radius: float, domain: Domain) -> Region:
        """[0, T] × that domain, or × the kernel's own space."""
        space = self.kernel.own_space or domain
        return Region(self.dim, self.horizon, space.radius_of(Level(radius=radius)), space)

    def latex(self) -> list[str]:
        """The equation and each of its parts, one formula a line."""
        start = r"-\infty" if self.stationary else "0"
        field_term = r" + \Phi(t,x)" if self.free_field else ""
        over = rf"\int_{{{start}}}^t{(self.kernel.own_space or BALL).latex(self.dim)} G(t,x;s,y)\,"
        noise = r"(\varphi*\Lambda)" if self.correlation else r"\Lambda"
        of_noise = rf"\sigma(Y(s,y))\,{noise}(ds,dy)"
        terms = rf"\left[f(Y(s,y))\,ds\,dy + {of_noise}\right]" if self.reaction_term else of_noise
        lines = [
            f"Y(t,x) = Y_0(t,x) + {over}{terms}",
            f"G(t,x;s,y) = {self.kernel.latex()}",
            rf"\sigma(y) = {self.sigma.latex()}",
        ]
        if self.reaction_term:
            lines.append(f"f(y) = {self.reaction_term.latex()}")
        lines.append(f"Y_0(t,x) = {self.free_function.latex()}{field_term}")
        if self.free_field:
            lines.append(self.free_field.latex())
        lines.append(self.noise.latex())
        if self.correlation:
            lines.append(rf"\hat\varphi(k) = {self.correlation.latex()}")
        if self.intensity:
            name = "h(t,x)" if self.reaction_term else "f(t,x)"
            lines.append(rf"\nu(dt,dx,dz) = {name}\,dt\,dx\,\pi(dz),\quad {name} = {self.intensity.latex()}")
        if self.drift or self.centered or self.gaussian:
            jumps = r"(\mu-\nu)" if self.centered else r"\mu"
            drift = rf"{number_latex(self.drift)}\,dt\,dx + " if self.drift else ""
            white = rf"\sqrt{{{number_latex(self.gaussian)}}}\,W(dt,dx) + " if self.gaussian else ""
            lines.append(rf"\Lambda(dt,dx) = {drift}{white}\int z\,{jumps}(dt,dx,dz)")
        return lines if self.dim else [_SPACE_IN_LATEX.sub("", line) for line in lines]


def _require(key: str, value: object, kind: type, examples: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{key} must be a {kind.__name__} object, got {value!r}. Try {examples}.")


def _as_sigma(sigma: Any) -> Sigma:
    if isinstance(sigma, Sigma):
        return sigma
    if isinstance(sigma, type):
        raise InputError(f"sigma must be an object, a formula or a function, got a class. Try {sigma.__name__}().")
    return CustomSigma(sigma) if isinstance(sigma, str) or callable(sigma) else Constant(number("sigma", sigma))
