"""A Lévy measure from the user's own density."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from convstudy.formulas.expression import Expression
from convstudy.formulas.integrand import Formula
from convstudy.formulas.latex import function_latex
from convstudy.formulas.python_functions import call_on_arrays
from convstudy.formulas.switches import is_periodic, switches, switching_points
from convstudy.formulas.tree import Node, apply, evaluate, substitute, variable
from convstudy.model.noises.base import Noise
from convstudy.model.noises.profile import Profile
from convstudy.numerics.arrays import Floats
from convstudy.numerics.cubature import Effort, TooDetailed, moments
from convstudy.refusal import InputError, flag, formula

_SIZES = np.geomspace(1e-60, 1e60, 4000)
_NEGLIGIBLE = 1e-6
_EFFORT = Effort(nodes=10, tolerance=1e-5, enough=1e-5, allowed=1e-2, budget=2e5, scan=1)


@dataclass(frozen=True)
class CustomNoise(Noise):
    """Your own Lévy density, with masses, moments and sampling done numerically.

    It is resolved on sizes from 1e-60 to 1e60, and continued as a power of z beyond them. It must be piecewise
    smooth and nowhere negative, with ∫ min(z², 1) π(dz) finite.

    Parameters
    ----------
    expr : str or callable
        The density, in z > 0. A formula in z, or a function.
    symmetric : bool
        Reflect the density to z < 0.
    two_sided : bool
        Read expr at z < 0 too. If it is even, `symmetric` is set by itself.

    Examples
    --------
    >>> import convstudy as cs
    >>> noise = cs.CustomNoise("(z < 2) / z^1.5")
    >>> noise.index, round(noise.mass(0.5), 4)  # 2/√0.5 − 2/√2
    (0.5, 1.4142)
    """

    name: ClassVar[str] = "custom"
    _key: ClassVar[str] = "noise.expr"
    expr: str | Callable[..., Any]
    symmetric: bool = False
    two_sided: bool = False
    _expression: Expression | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "expr", formula("noise", self.expr, "a density in z", "exp(-z)/z^1.4"))
        expression = None if callable(self.expr) else Expression(self.expr, ("z",), self._key)
        object.__setattr__(self, "_expression", expression)
        object.__setattr__(self, "symmetric", flag("noise.symmetric", self.symmetric))
        object.__setattr__(self, "two_sided", flag("noise.two_sided", self.two_sided))
        even, _ = self._shape  # resolves the density, and refuses what is no Lévy density
        if expression and is_periodic(expression.tree):
            self._require_all_bumps(expression.tree)
        if self.symmetric and not even:
            raise InputError(
                "noise.symmetric=true with noise.two_sided=true needs an even noise.expr, and this one is not. "
                "Drop two_sided to reflect its positive side, or drop symmetric."
            )
        object.__setattr__(self, "symmetric", self.symmetric or (even and self.two_sided))

    @np.errstate(all="ignore")
    def _require_all_bumps(self, tree: Node) -> None:
        """Only the first roots of a periodic part are landmarks, so cubature must confirm the table's masses."""
        z, edges = variable("z"), np.exp(self._profile.edges)
        reflected = substitute(tree, {z: apply("negative", z)}) if self.two_sided else tree
        both = apply("+", tree, reflected) if self.symmetric or self.two_sided else tree
        low, high, masses = edges[:-1], edges[1:], self._profile.masses
        # An error is compared with the panel's mass, the second moment up to its end, and ∫ min(z², 1) π(dz).
        matters = np.maximum(
            masses, np.maximum(np.cumsum(masses * high**2), masses @ np.minimum(high, 1) ** 2) / high**2
        )
        wide = high > (1 + 1e-9) * low  # and their edges are left out, where rounding decides on which side a step is
        ends = low[wide, None] * (1 + 1e-13), high[wide, None] * (1 - 1e-13)
        try:
            means = moments(Formula(both, {"z": 0}, 1), *ends, 1, _EFFORT, 1e-250).means.ravel()
            if not (np.abs(means * (high - low)[wide] - masses[wide]) > 1e-4 * matters[wide]).any():
                return
        except TooDetailed:
            pass
        raise InputError(
            f"{self._key} has narrow peaks or gaps that repeat too often to be resolved. Widen them, or keep only "
            "the first few with a factor such as (abs(z)<10)."
        )

    def density(self, z: ArrayLike) -> Floats:
        z = np.asarray(z, dtype=float)
        defined = z != 0 if self.symmetric or self.two_sided else z > 0
        points = z[defined] if self.two_sided else np.abs(z[defined])
        values = np.zeros(z.shape)
        if callable(self.expr):
            values[defined] = call_on_arrays(self.expr, self._key, points)
        elif self._expression is not None:
            values[defined] = self._expression(z=points)
        return values

    def latex(self) -> str:
        density = self._expression.latex() if self._expression else function_latex(self.expr, "z")
        where = "" if self.two_sided else r",\ z > 0" + (r",\ \mathrm{mirrored}" if self.symmetric else "")
        return rf"\pi(dz)/dz = {density}{where}"

    @property
    def notes(self) -> list[str]:
        if self.two_sided or not self._drops_a_side:
            return []
        used = (
            "its positive side is mirrored instead" if self.symmetric else "only z > 0 is read, so no jump is negative"
        )
        return [
            f"noise.expr also gives a density at z < 0, but {used}. Set noise.two_sided=true"
            f"{' and drop noise.symmetric' if self.symmetric else ''} to use both sides as written, "
            "or multiply it by (z>0) if this is what you mean."
        ]

    @cached_property
    def _drops_a_side(self) -> bool:
        """Whether `expr` is a Lévy density at z < 0 too, and differs there from the one in use."""
        try:
            side = Profile(self._at_negative, self._switching_sizes(-1), self._key, scan=True)
            if side.lower >= 2 or side.upper <= 0 or side.moment(0.0) == 0:
                return False
            sizes = np.union1d(side.sizes, self._profile.sizes)
            with np.errstate(all="ignore"):
                weights = np.minimum(sizes, 1) ** 2 * np.gradient(sizes)
                gap = np.nansum(np.abs(self._at_negative(sizes) - self.density(-sizes)) * weights)
                return bool(gap > _NEGLIGIBLE * np.nansum(self.density(sizes) * weights))
        except InputError:
            return False

    def _at_negative(self, size: Floats) -> Floats:
        """`expr` at −size, where a term that is switched off counts as 0 even if it overflows or is undefined."""
        if self._expression is not None:
            return evaluate(_zero_wins(self._expression.tree), {"z": -size}) + np.zeros(size.shape)
        assert callable(self.expr)
        values = call_on_arrays(self.expr, self._key, -size)
        return np.where(np.isnan(values) & (size > 10), 0.0, values)

    def _landmarks(self) -> list[float]:
        return self._switching_sizes(1) + (self._switching_sizes(-1) if self.two_sided else [])

    def _switching_sizes(self, sign: int) -> list[float]:
        if self._expression is None:
            return []
        z = variable("z")
        tree = substitute(self._expression.tree, {} if sign > 0 else {z: apply("negative", z)})
        return switching_points(switches(tree), "z", _SIZES, {})[0].tolist()


def _zero_wins(node: Node) -> Node:
    """The formula with 0·a = 0/a = 0 for every a."""
    if not node.arguments:
        return node
    arguments = [_zero_wins(argument) for argument in node.arguments]
    result = apply(node.operation, *arguments)
    for factor in {"*": arguments, "/": arguments[:1]}.get(node.operation, []):
        result = apply("where", apply("==", factor, 0), 0, result)
    return result
