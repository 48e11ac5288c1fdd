"""A user's kernel G(t, x; s, y), from a formula or a Python function.

A formula that depends only on the lag and the distance is integrated as an isotropic kernel, in any dimension.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import function_latex
from convstudy.model.domain import Shell
from convstudy.model.kernels.base import MAX_DIM, IsotropicKernel, Kernel
from convstudy.model.kernels.probes import require_finite
from convstudy.model.kernels.typed_formula import KernelText, radial_kernel
from convstudy.numerics.arrays import Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import formula, integer, number


@dataclass(frozen=True)
class CustomKernel(Kernel):
    """Any kernel G(t, x; s, y), whose properties are found numerically.

    Parameters
    ----------
    expr : str or callable
        A formula in t, s, x, y (x1, y1, … per axis), lag = t − s and the distance r. Or a function G(t, x, s, y), which
        is used only for s < t. Without space it may be G(t, s).
    dim : int
        The dimension d of space, from 0 to 10.
    p_limit : float or None
        The p from which the p-th power of G is not integrable. By default it is found numerically.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.CustomKernel("exp(-lag - r^2)").convolution
    True
    """

    name: ClassVar[str] = "custom"
    _key, is_probed = KernelText.key, True

    expr: str | Callable[..., Any]
    dim: int = 1
    p_limit: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", integer("dim", self.dim, at_least=0, at_most=MAX_DIM))
        object.__setattr__(self, "expr", formula("kernel", self.expr, "a formula", "exp(-lag-r^2)"))
        if self.p_limit is not None and self.p_limit != math.inf:
            object.__setattr__(self, "p_limit", number("kernel.p_limit", self.p_limit, above=0))
        require_finite(self._behind, self.dim, KernelText.key)

    @functools.cached_property
    def typed_formula(self) -> KernelText | None:  # type: ignore[override]
        return None if callable(self.expr) else KernelText(self.expr, self.dim)

    @functools.cached_property
    def as_isotropic(self) -> IsotropicKernel | None:
        text = self.typed_formula
        return radial_kernel(text.tree, self.dim) if text and text.isotropic else None

    def formula(self) -> Callable[..., float]:
        """The plain G(t, x, s, y) for s < t. Places are floats in one dimension, and otherwise are indexed."""
        return self.expr if callable(self.expr) else KernelText(self.expr, self.dim).function()

    def latex(self) -> str:
        return self.typed_formula.latex() if self.typed_formula else function_latex(self.expr, "t, x, s, y")

    @property
    def nonnegative(self) -> bool:
        return self.typed_formula is not None and self.typed_formula.nonnegative

    @property
    def convolution(self) -> bool:
        return self.typed_formula is not None and self.typed_formula.convolution

    @property
    def critical_p(self) -> float | None:
        return self.p_limit or super().critical_p

    @property
    def critical_p_is_given(self) -> bool:  # type: ignore[override]
        return self.p_limit is not None

    def compiled_row(self) -> Any:
        from convstudy.model.kernels import rows

        text = self.typed_formula
        return (
            rows.checked(self, self.dim, lambda: rows.of_formula(text.tree, self.dim))
            if text
            else super().compiled_row()
        )

    def _at(self, t: Floats, x: Floats, s: Floats, y: Floats, lag: Floats, offset: Floats) -> Floats:
        return (self.typed_formula or super()._at)(t, x, s, y, lag, offset)

    def worst_points(self, horizon: float, places: Floats, shell: Shell) -> list[tuple[float, Floats]]:
        if self.as_isotropic:
            return self.as_isotropic.worst_points(horizon, places, shell)
        points = super().worst_points(horizon, places, shell)
        return [(t, x) for t, x in points if t == horizon or not self.convolution]

    @property
    def _by_rays(self) -> bool:
        """Whether each side of x is integrated as a formula in the lag and the distance, which finds thin features."""
        text = self.typed_formula
        return self.dim <= 1 and text is not None and text.abrupt and text.unrounded

    @property
    def _scan_effort(self) -> int | None:  # type: ignore[override]
        """No check is needed where quadrature is split at every point at which the formula switches."""
        if not (text := self.typed_formula):
            return 1
        return None if (text.isotropic or self._by_rays) and not text.periodic else int(text.abrupt)

    @property
    def _unrounded(self) -> bool:  # type: ignore[override]
        return self.typed_formula is not None and self.typed_formula.unrounded

    def shell_integral(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        """NaN if the formula has thin features, and quadrature is not split at them."""
        text = self.typed_formula
        if text and text.abrupt and self._scan_effort is not None and (text.isotropic or self.dim < 3):
            reach = (shell.outer + np.abs(x).max(initial=0.0)) * (math.sqrt(self.dim) if text.isotropic else 1.0)
            if text.hidden_from_quadrature(p, t, x, first, last, reach) > 1e-5:
                return exact(math.nan)
        return super().shell_integral(p, t, x, shell, first, last, signed)

    def _quadrature(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        if self.as_isotropic:
            return self.as_isotropic.shell_integral(p, t, x, shell, first, last, signed)
        if not (self._by_rays and (text := self.typed_formula)):
            return super()._quadrature(p, t, x, shell, first, last, signed)
        if not self.dim:
            return radial_kernel(text.on_ray(t, 0.0, 1), 0).shell_integral(p, t, x, shell, first, last, signed)
        total = exact(0.0)
        for side in (1, -1):
            low, high = (ends.ravel() for ends in shell.crossings(x, np.array([[float(side)]])))
            on_both_sides = radial_kernel(text.on_ray(t, x[0], side), 1)
            total = total.plus(on_both_sides.ring_integrals(p, low, high, first, last, signed).total().times(0.5))
        return total
