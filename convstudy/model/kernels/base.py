"""The interface of a kernel G(t, x; s, y), with numerical defaults for everything but its formula.

`Kernel` may depend on its four arguments in any way. `IsotropicKernel` depends only on the lag t − s and the distance
|x − y|. The built-in kernels replace the defaults by closed forms.
"""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.python_functions import as_given, call_on_arrays, takes
from convstudy.formulas.tracing import traced, traced_kernel
from convstudy.model.closed_forms import DefinedByFormula
from convstudy.model.domain import BALL, NO_SPACE, Domain, Shell, domain_of, from_gaps, sphere_area
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.kernels.polar import Polar, TooCostly, cross_checked, powered, scatter
from convstudy.model.kernels.probes import Probes
from convstudy.model.kernels.reach import Reach
from convstudy.model.space_time import FreeTerm, Source
from convstudy.numerics.arrays import Bools, Floats, Ints, as_places
from convstudy.numerics.quadrature import Estimate, exact, integrate_scales
from convstudy.refusal import Inadmissible

if TYPE_CHECKING:
    from convstudy.model.correlation import Correlation
    from convstudy.model.kernels.rows import Row
    from convstudy.model.kernels.typed_formula import KernelText

Formula = Callable[[Any, Any], Any]

MAX_DIM = 10
ACCURACY = 1e-6  # the relative error up to which an integral counts as found


class LatticeStep(NamedTuple):
    """The cells of a lattice with a given time step.

    `width` is their side in space. White noise acts from the `delay` after a cell's start on. `own` stands for G
    between a drift's node and itself.
    """

    width: float
    delay: float
    own: float


class WholeSpace(Protocol):
    """Closed forms over all of a kernel's space. If a level has a radius, ∫G dy must be 1 at every lag."""

    def height_distribution(self, p: float, t: float, step: float) -> tuple[Floats, Floats, float]:
        """Values of log(G·v) that are `step` apart, ∫(G·v)^p/v around each for lags up to t, and log v."""

    def square_scale(self, t: float) -> float:
        """a if ∫G(lag, ·)² = a/√(π·t·lag), and else NaN."""


class Kernel(DefinedByFormula, generic=True):
    """A Volterra kernel G(t, x; s, y). Subclass it for a kernel that is not isotropic.

    A subclass is a frozen dataclass with a field `dim`, a `name` and the method `formula`. Its integrals are then found
    by quadrature, in one and two dimensions. It should state what it knows of `critical_p`, `least_p`, `nonnegative`,
    `convolution`, `decay_rate` and `radius_law`: an assumption that can't be checked without them gets a note.
    If G has a factor e^(−k·lag) and k is a field, it names that field in `decay_key` instead of stating `decay_rate`.

    A subclass that replaces its parent's `formula` inherits none of these, nor any other closed form. What it does not
    state is found numerically, as for a `CustomKernel`.

    Examples
    --------
    >>> import convstudy as cs
    >>> import math
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Downwind(cs.Kernel):
    ...     dim: int = 1
    ...     wind: float = 1.0
    ...     name = "downwind"
    ...     critical_p = math.inf
    ...     def formula(self):
    ...         wind = self.wind
    ...         return lambda t, x, s, y: math.exp(-((x - y - wind * (t - s)) ** 2))
    >>> print(f"{Downwind().integral(1, 2.0, [0.0]) / math.sqrt(math.pi):.6f}")
    2.000000
    """

    name: ClassVar[str] = "custom"
    dim: int

    _defined_by, _sealed = "formula", ("__call__",)
    _key: ClassVar[str] = "The kernel's formula"

    # What a kernel may declare about itself. A subclass with another formula has these defaults again.
    decay_key: ClassVar[str | None] = None
    """The field that holds k, if G has the factor e^(−k·lag) and does not decay exponentially without it."""
    white_noise_order: float = 0.5
    """The order in the mesh of the L² distance between G and its values at a lattice's nodes."""
    drift_order: float = 1.0
    """The order in the mesh of a lattice's error on a drift."""
    delay_cancels: bool = False
    """Whether the lattice leaves the sum of G² over its nodes an error of the first order at most."""
    factors_out_drift: bool = False
    """Whether a drift b with σ(y) = y only multiplies G by e^(b·lag)."""
    has_stable_limit: bool = False
    """Whether the sum of G·z over symmetric small jumps is known to tend to a stable law."""
    stationary_rate: float = math.nan
    """For a Gaussian `radius_law`, the rate in ρ at which the mass over all lags falls; NaN if unknown."""
    is_heat_in_a_box: bool = False
    """Whether it is the heat kernel with a boundary, whose equation the built-in grid methods solve."""
    has_reaction_grid: bool = False
    """Whether its drift and reaction can be solved on a grid that is diffused by Gaussians."""
    is_periodic: bool = False
    """Whether its space is a box whose opposite walls are identified."""
    critical_p_is_given: bool = False
    """Whether the key kernel.p_limit gives `critical_p`."""
    typed_formula: "KernelText | None" = None
    """Its formula, if that was given as text."""
    fast_solver_name: str | None = None
    """The name of the solver in linear time that serves it."""
    _scan_effort: int | None = 1  # of `polar.scatter`, which checks quadrature; None if that cannot miss a feature
    _unrounded: bool = False  # whether G takes the lag and the offset as they are, and never forms t − s or x − y

    @abstractmethod
    def formula(self) -> Callable[..., Any]:
        """Return G as a plain function G(t, x, s, y), which is used only for s < t.

        Places are floats in one dimension, and are indexed as x[0], x[1], … in more. With dim=0 it may be G(t, s).
        It is compiled if it uses only floats, arithmetic, `math` and NumPy ufuncs, so read `self` outside it.
        Without `math` and without branches it is as fast as a formula.
        """

    def __call__(self, t: ArrayLike, x: ArrayLike, s: ArrayLike, y: ArrayLike) -> Floats:
        """G(t, x; s, y), and 0 unless s < t. All arguments broadcast.

        Parameters
        ----------
        t : array_like
            The times at which the effect is felt.
        x : array_like
            The places at which it is felt, of shape (..., d); [] without space.
        s : array_like
            The times of the jumps.
        y : array_like
            Their places, of shape (..., d).
        """
        x, y = (a if self.dim or np.ndim(a) > 1 else () for a in (x, y))
        shape = np.broadcast_shapes(np.shape(t), np.shape(s), np.shape(x)[:-1], np.shape(y)[:-1])
        late, early = (np.broadcast_to(np.asarray(a, dtype=float), shape) for a in (t, s))
        acts = early < late
        here, there = (np.broadcast_to(np.asarray(a, dtype=float), (*shape, self.dim))[acts] for a in (x, y))
        result = np.zeros(shape)
        result[acts] = self._at(late[acts], here, early[acts], there, late[acts] - early[acts], here - there)
        return result

    @property
    def nonnegative(self) -> bool:
        """Whether G ≥ 0 is certain."""
        return False

    @property
    def critical_p(self) -> float | None:
        """∫∫|G|^p is finite near G's singularities exactly for p below this: inf if G is bounded, None if unknown."""
        return self.numerical_probes.critical_p if self.is_probed else None

    @property
    def is_bounded(self) -> bool:
        """Whether G is known to be bounded. A logarithm is not, although `critical_p` is infinite for it."""
        return self.critical_p == math.inf

    @property
    def least_p(self) -> float | None:
        """∫∫|G|^p is finite far away exactly for p above this; None if unknown."""
        return self.numerical_probes.least_p if self.is_probed else None

    @property
    def radius_law(self) -> str:
        """How `tail` falls with the distance ρ to the boundary: "gaussian", "exponential" or "power"."""
        return self.numerical_probes.radius_law if self.is_probed else "exponential"

    def radius_rate(self, p: float, horizon: float) -> float | None:
        """The rate in tail(p, ρ) ~ e^(−rate·ρ²), e^(−rate·ρ) or ρ^(−rate); None if there is none or it is unknown.

        Parameters
        ----------
        p : float
            The power of G.
        horizon : float
            The longest lag, which may be infinite.
        """
        return self.numerical_probes.radius_rate(self.radius_law, p, horizon) if self.is_probed else None

    @property
    def decay_rate(self) -> float:
        """k if ∫G(lag, ·) falls like e^(−k·lag), else 0."""
        if self.decay_key:
            return getattr(self, self.decay_key)
        return self.numerical_probes.decay_rate if self.is_probed else 0.0

    @property
    def is_probed(self) -> bool:
        """Whether `critical_p` and its like are found numerically, unless they are stated."""
        return self._changes_formula

    @cached_property
    def numerical_probes(self) -> Probes:
        """`critical_p` and its like, as measured from the values of G."""
        return Probes(self._behind, self._slice_mass, self.dim, self.convolution)

    def _slice_mass(self, p: float, t: float, x: Floats, lag: Floats) -> Estimate:
        """∫ |G(t, x; t − lag, y)|^p dy over all of space."""
        with np.errstate(all="ignore"), contextlib.suppress(TooCostly):
            if radial := self.as_isotropic:
                return radial.slice_integrals(p, lag, np.zeros(lag.shape), np.full(lag.shape, math.inf), False)
            return self._polar(p, t, x, False).slices(lag, Shell(0, math.inf, BALL))
        return exact(np.full(lag.shape, math.nan))

    def with_decay_rate(self, rate: float) -> "Kernel | None":
        """The same kernel with another `decay_rate`; None if it declares no `decay_key`."""
        return replace(self, **{self.decay_key: rate}) if self.decay_key else None  # type: ignore[type-var]

    @property
    def convolution(self) -> bool:
        """Whether G is certain to depend only on t − s and x − y."""
        return False

    def reach(self, duration: float) -> float:
        """The distance beyond which G is 0.0 in floats, at all lags up to `duration`."""
        return math.inf

    def links(self, p: float) -> LinkLaw | None:
        """The law with a density ∝ G^p from which importance sampling draws atoms before a point; None if unknown.

        Parameters
        ----------
        p : float
            The power of G.
        """
        return None

    def latex(self) -> str:
        """G as a formula, with its numbers."""
        return "G(t, x; s, y)"

    def integral(
        self,
        p: float,
        t: float,
        x: ArrayLike,
        inner: float = 0.0,
        outer: float = math.inf,
        domain: str | Domain = "ball",
        start: float = 0.0,
        end: float | None = None,
        signed: bool = False,
    ) -> float:
        """∫_start^end ∫_{inner<‖y‖≤outer} |G(t, x; s, y)|^p dy ds.

        Parameters
        ----------
        p : float
            The power.
        t : float
            The time.
        x : array_like
            The place, of shape (d,).
        inner : float
            The inner radius.
        outer : float
            The outer radius.
        domain : str
            "ball" or "box", which gives the norm.
        start : float
            The earliest time, which may be −∞.
        end : float or None
            The latest time, by default t.
        signed : bool
            Whether to keep G's sign.

        Returns
        -------
        float
            inf if the integral diverges, and NaN if it can't be found to 1e-6.
        """
        value, error = self._estimate(p, t, x, Shell(float(inner), float(outer), domain_of(domain)), start, end, signed)
        if math.isinf(value) or error <= ACCURACY * abs(value) + 1e-300:
            return value
        if signed and error <= ACCURACY * self.integral(p, t, x, inner, outer, domain, start, end):
            return value  # the two signs cancel
        return math.nan

    def tail(
        self,
        p: float,
        horizon: float,
        places: ArrayLike,
        radius: float,
        outer: float = math.inf,
        domain: str | Domain = "ball",
        start: float = 0.0,
    ) -> float:
        """The integral in r1, equation (rN1): the sup over [0, T] × places of ∫∫_{radius<‖y‖≤outer} |G|^p.

        Parameters
        ----------
        p : float
            The power.
        horizon : float
            The last time T.
        places : array_like
            The observed places, of shape (m, d).
        radius : float
            That of the domain.
        outer : float
            The radius at which the integral ends.
        domain : str
            "ball" or "box", which gives the norm.
        start : float
            The earliest time, which may be −∞.

        Returns
        -------
        float
            Where it can't be found to 1e-6, its estimated error is added, which makes it an upper bound.
        """
        shell = Shell(float(radius), float(outer), domain_of(domain))

        def at(t: float, x: Floats) -> float:
            value, error = self._estimate(p, t, x, shell, start, None, False)
            return value if math.isinf(value) or error <= ACCURACY * value else value + error

        points = self.worst_points(horizon, as_places(places, self.dim), shell)
        values = [at(*point) for point in points]
        largest, (t, x) = float(np.max(values)), points[np.argmax(values)]
        if t == horizon or not 0 < largest < math.inf or largest <= (1 + ACCURACY) * at(horizon, x):
            return largest
        from scipy.optimize import minimize_scalar

        bounds, options = (t - horizon / 4, t + horizon / 4), {"xatol": 1e-3 * horizon}
        return max(largest, -float(minimize_scalar(lambda s: -at(s, x), bounds=bounds, options=options).fun))

    def worst_points(self, horizon: float, places: Floats, shell: Shell) -> list[tuple[float, Floats]]:
        """The points among which the sup in `tail` is sought."""
        return [(horizon * k / 4, x) for k in range(1, 5) for x in np.unique(places, axis=0)]

    def _estimate(
        self, p: float, t: float, x: ArrayLike, shell: Shell, start: float, end: float | None, signed: bool
    ) -> tuple[float, float]:
        """The value and the error of `shell_integral`, which is computed once for each set of arguments."""
        place = np.asarray(x, dtype=float).reshape(self.dim) if self.dim else np.empty(0)
        first, last = 0.0 if end is None else max(float(t - end), 0.0), float(t - start)
        if last <= first or shell.outer <= shell.inner:
            return 0.0, 0.0
        signed = signed and not self.nonnegative
        # Only the lags count for a convolution, and all powers of an indicator are the same.
        power = None if self.typed_formula and self.typed_formula.is_indicator else p
        known, key = self.integral_cache, (power, None if self.convolution else t, *place, shell, first, last, signed)
        if key not in known:
            with np.errstate(all="ignore"):
                value, error = self.shell_integral(float(p), float(t), place, shell, first, last, signed)
            known[key] = float(value), float(error)
        return known[key]

    def shell_integral(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        """∫∫|G|^p over the shell and the lags first < t − s < last, with its error; NaN if it is out of reach."""
        quadrature = partial(self._quadrature, p, t, x, shell, first, last)
        if self._scan_effort is None:
            return quadrature(signed)
        look = partial(scatter, partial(self._behind, t, x), p, x, shell, first, last)
        complete = self.critical_p in (None, math.inf) and max(shell.outer, last) < math.inf
        return cross_checked(quadrature, look, signed, self._scan_effort, complete)

    def _quadrature(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        bounded = self.dim == 2 and self.is_bounded
        for tolerance in (2e-8, 1e-3):  # a rough value still gives `tail` its upper bound
            with contextlib.suppress(TooCostly):
                return self._polar(p, t, x, signed, tolerance).total(shell, first, last, bounded)
        return exact(math.nan)

    def _polar(self, p: float, t: float, x: Floats, signed: bool, tolerance: float = 2e-8) -> Polar:
        return Polar(partial(self._behind, t, x), x, p, signed, self._unrounded, tolerance)

    def _at(self, t: Floats, x: Floats, s: Floats, y: Floats, lag: Floats, offset: Floats) -> Floats:
        """G at n pairs of points with s < t. The lag t − s and the offset x − y come with all their digits."""
        formula = self.formula()
        if not self.dim and takes(formula, 2):
            return call_on_arrays(formula, self._key, t, s)
        return call_on_arrays(formula, self._key, t, as_given(x), s, as_given(y))

    def _behind(self, t: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        """G(t, x; t − lag, x − offset), for positive lags however short."""
        return self._at(np.full(lag.shape, t), np.broadcast_to(x, offset.shape), t - lag, x - offset, lag, offset)

    def seen_from(self, t: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        """G(t, x; t − lag, x − offset) for lags of any sign. It may be 0 at those that the rounding of t loses."""
        return self(t, x, t - lag, x - offset)

    @property
    def own_space(self) -> Domain | None:
        """The domain of its equation, unless that is all of R^d and a level has a radius."""
        return None if self.dim else NO_SPACE

    @property
    def central_place(self) -> Floats:
        """The middle of its space."""
        return np.full(self.dim, self.own_space.centre if self.own_space else 0.0)

    def check_in_space(self, x: Floats, what: str) -> None:
        """Refuse places (n, d) outside its space."""
        if self.own_space:
            self.own_space.check_places(x, what)

    def vanishes_at(self, x: Floats) -> Bools:
        """Which places (n, d) lie on a wall where it vanishes."""
        return np.zeros(len(x), dtype=bool)

    def fold_into_space(self, x: Floats) -> Floats:
        """The places in its space of which x are images. Importance sampling draws places without regard to walls."""
        return x

    @property
    def for_insertion(self) -> "Kernel | None":
        """The same kernel in a form whose `seen_from` resolves any lag, as importance sampling needs; else None."""
        return self.as_isotropic

    @property
    def is_regular(self) -> bool:
        """Whether it is known to be bounded, or singular only at lag 0."""
        links = self.links(1.0)
        return self.critical_p == math.inf or bool(links and links.local) or (not self.dim and bool(self.critical_p))

    def chaos_gain(self, p: float, kept: float, missed: float, duration: float, x: Floats) -> float:
        """By how much the solution of U = 1 + m·∫∫G^p·U grows from m = kept to kept + missed; NaN if unknown."""
        return math.nan

    @property
    def as_isotropic(self) -> "IsotropicKernel | None":
        """The same kernel as an isotropic one, if it is."""
        return None

    @cached_property
    def measured_reach(self) -> Reach:
        """The lengths on which G varies, as measured from its values."""
        radial = self.as_isotropic
        return radial.measured_reach if radial else Reach(self._at, self.dim, None)

    def spread_after(self, duration: float) -> float:
        """About how far the kernel carries a jump in so much time."""
        return self.measured_reach.distances(duration).spread if self.dim else duration

    def crossing_time(self, distance: float) -> float:
        """The time in which it spreads that far."""
        return self.measured_reach.crossing(distance) if self.dim else distance

    def reach_within(self, duration: float) -> float:
        """The distance within which nearly all of it stays."""
        return self.measured_reach.distances(duration).extent if self.dim else duration

    def lattice_for(self, mesh: float) -> LatticeStep:
        """Cells that resolve the kernel, and are unions of those of a quarter of the mesh."""
        return LatticeStep(width=self.measured_reach.cell_width(mesh) if self.dim else 1.0, delay=0.5 * mesh, own=0.0)

    def flow_of(self, initial: Source) -> FreeTerm:
        """The Y0 that an initial condition gives."""
        got = "a subclass with a formula of its own" if self._changes_formula else f"kernel={self.name}"
        raise Inadmissible(
            f"initial needs kernel=heat, or kernel=wave with a boundary, got {got}. "
            "Give Y0 itself as free_term instead."
        )

    def with_correlation(self, correlation: "Correlation") -> "Kernel":
        """The response G∗φ to a jump that has the profile φ."""
        got = "a subclass with a formula of its own" if self._changes_formula else f"kernel={self.name}"
        raise Inadmissible(f"correlation={correlation.name} needs kernel=heat, got {got}. Drop one of the two.")

    @property
    def uncorrelated(self) -> "Kernel":
        """G, if this is the response G∗φ; and else the kernel itself."""
        return self

    def compiled_row(self) -> "Row | None":
        """Its compiled form, or None if numba cannot compile it."""
        from convstudy.model.kernels import rows

        def build() -> "Row":
            tree = traced_kernel(self.formula(), self.dim)
            return rows.of_formula(tree, self.dim) if tree else rows.general(self.formula(), self.dim)

        return rows.checked(self, self.dim, build)

    @property
    def relative_cost(self) -> float:
        """The time that one compiled value takes, as a multiple of the heat kernel's."""
        return 2.0 if self.typed_formula or traced_kernel(self.formula(), self.dim) else 17.0

    @property
    def whole_space_forms(self) -> WholeSpace | None:
        """Its closed forms, from which exact errors follow."""
        return None

    @property
    def stable_limit_index(self) -> float:
        """The index of the stable law that the sum of G·z over symmetric small jumps tends to; NaN if unknown."""
        return min(2.0, self.critical_p or math.inf) if self.has_stable_limit else math.nan

    @cached_property
    def integral_cache(self) -> dict[tuple[Any, ...], tuple[float, float]]:
        """The integrals found so far. A study's levels mostly share their domain, and so ask for the same ones."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in self.__dict__.items() if name not in ("integral_cache", "measured_reach")
        }


class IsotropicKernel(Kernel, generic=True):
    """A kernel that depends only on the lag t − s and on |x − y|.

    A subclass is a frozen dataclass with a field `dim`, a `name`, `formula` and `critical_p`.

    Examples
    --------
    >>> import convstudy as cs
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> @dataclass(frozen=True)
    ... class Bell(cs.IsotropicKernel):
    ...     dim: int = 2
    ...     name = "bell"
    ...     critical_p = np.inf
    ...     def formula(self):
    ...         return lambda lag, r2: np.exp(-r2)
    >>> print(f"{Bell().integral(1, 1.0, [0, 0]):.5f}")
    3.14159
    """

    _sealed = ("at",)
    relative_cost = 4.0

    convolution = True

    @abstractmethod
    def formula(self) -> Formula:
        """Return G as a function of the lag > 0 and the squared distance.

        It may use plain floats, arithmetic and NumPy ufuncs, so that it runs on arrays and compiles on scalars.
        """

    def _on_arrays(self) -> Formula:
        return self.formula()

    def _for_quadrature(self) -> Formula:
        return self.formula()

    def compiled_row(self) -> "Row | None":
        from convstudy.model.kernels import rows

        def build() -> "Row":
            tree = traced(self.formula(), "lag", "r2")
            return rows.of_formula(tree, self.dim) if tree else rows.isotropic(self.formula())

        return rows.checked(self, self.dim, build)

    @property
    def as_isotropic(self) -> "IsotropicKernel":
        return self

    @cached_property
    def measured_reach(self) -> Reach:
        return Reach(self._at, self.dim, self.break_points)

    def _at(self, t: Floats, x: Floats, s: Floats, y: Floats, lag: Floats, offset: Floats) -> Floats:
        return self.at(lag, offset)

    def seen_from(self, t: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        return self.at(lag, offset)

    def at(self, lag: ArrayLike, offset: ArrayLike) -> Floats:
        """G at lags and offsets; 0 unless the lag is positive.

        Parameters
        ----------
        lag : array_like
            The times t − s.
        offset : array_like
            The differences x − y, of shape (..., d).
        """
        lags = np.asarray(lag, dtype=float)
        with np.errstate(all="ignore"):
            values = self._on_arrays()(np.where(lags > 0, lags, 1.0), np.square(offset, dtype=float).sum(axis=-1))
        return np.where(lags > 0, values, 0.0)

    def __call__(self, t: ArrayLike, x: ArrayLike, s: ArrayLike, y: ArrayLike) -> Floats:
        return self.at(np.subtract(t, s), np.subtract(x, y) if self.dim or np.ndim(x) > 1 else ())

    def worst_points(self, horizon: float, places: Floats, shell: Shell) -> list[tuple[float, Floats]]:
        # The integral grows with t, and the domain's symmetries leave it unchanged.
        return [(horizon, x) for x in np.unique(shell.domain.reflected(places), axis=0)]

    def shell_integral(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        return shell.domain.integrate(
            lambda low, high: self.ring_integrals(p, low, high, first, last, signed), x, shell
        )

    def ring_integrals(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        """∫_first^last ∫_{low<|u|≤high} |G(lag, u)|^p du dlag, for each ring. Many rings share their quadrature."""
        if low.size <= 4:
            return self._over_lags(p, low, high, first, last, signed)
        formula = self._for_quadrature()
        squares = self._outer_breaks("r2", np.array([first]), np.array([last]))

        def on_sphere(r: Floats, _: Ints) -> Estimate:
            def at_lag(lag: Floats, row: Ints) -> Estimate:
                return exact(powered(formula(lag, r[row] ** 2), p, signed))

            ends = np.full(r.shape, first), np.full(r.shape, last)
            lags = integrate_scales(at_lag, *ends, tolerance=1e-8, breaks=self.break_points("lag", r * r))
            return lags.times(sphere_area(self.dim) * r ** (self.dim - 1))

        def gaps(near: Floats, far: Floats) -> Estimate:
            # Over a narrow gap the integral over the lags is smooth in r, so it goes inside.
            narrow = far < 1.5 * near
            rest = self._over_lags(p, near, np.where(narrow, near, far), first, last, signed)
            ends = near, np.where(narrow, far, near)
            return rest.plus(integrate_scales(on_sphere, *ends, tolerance=1e-8, breaks=_radii(squares)))

        return from_gaps(gaps, low, high)

    def _over_lags(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        """`ring_integrals` as the integral of `slice_integrals` over the lags."""
        return integrate_scales(
            lambda lag, row: self.slice_integrals(p, lag, low[row], high[row], signed),
            np.full(low.shape, first),
            np.where(high > low, last, first),
            tolerance=1e-8,
            breaks=self._outer_breaks("lag", low, high),
        )

    def slice_integrals(self, p: float, lag: Floats, low: Floats, high: Floats, signed: bool) -> Estimate:
        """∫_{low<|u|≤high} |G(lag, u)|^p du."""
        formula = self._for_quadrature()
        if not self.dim:
            return exact(powered(formula(lag, 0.0 * lag), p, signed) * (low == 0))

        def on_sphere(r: Floats, row: Ints) -> Estimate:
            return exact(powered(formula(lag[row], r * r), p, signed) * r ** (self.dim - 1))

        breaks = _radii(self.break_points("r2", lag))
        return integrate_scales(on_sphere, low, high, 1e-9, span=1e45, breaks=breaks).times(sphere_area(self.dim))

    def break_points(self, name: str, other: Floats) -> Floats | None:
        """Where G may jump or peak in `name`, "lag" or "r2": a row for each value of the other one."""
        return None

    def _outer_breaks(self, name: str, low: Floats, high: Floats) -> Floats | None:
        """The same for G's integral over the other one, between the lags or the distances `low` and `high`."""
        return None


def _radii(squares: Floats | None) -> Floats | None:
    return None if squares is None else np.sqrt(squares)
