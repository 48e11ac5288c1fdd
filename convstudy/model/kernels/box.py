"""What the kernels on a box with a boundary condition share: their keys, their link law and their lattice.

`HeatKernel(boundary=...)` and `WaveKernel(boundary=...)` return one of these, so the classes for all of space need no
special cases.
"""

import math
import pkgutil
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from convstudy.formulas.latex import number_latex
from convstudy.model.boundaries import BOUNDARIES, Boundary
from convstudy.model.domain import Enclosure, Shell
from convstudy.model.kernels.base import IsotropicKernel, Kernel, LatticeStep
from convstudy.model.kernels.links import LinkLaw
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.quadrature import Estimate, exact
from convstudy.refusal import Inadmissible, InputError, choice, number

if TYPE_CHECKING:
    from convstudy.model.kernels.rows import Row

UNIT = (0.0, 1.0)

_Class = TypeVar("_Class", bound=type)


def takes_boundary(box_class: str) -> Callable[[_Class], _Class]:
    """Decorate a kernel on R^d, so that calling it with a boundary makes a `box_class` ("module:name") instead."""

    def decorate(kind: Any) -> Any:
        @wraps(kind.__init__)  # the keys of a config are read from the signature
        def new(cls: type, *values: Any, **keys: Any) -> Any:
            if cls is kind and _boundary_name(keys.get("boundary")) != "none":
                return pkgutil.resolve_name(box_class)(*values, **keys)
            return object.__new__(cls)

        kind.__new__ = staticmethod(new)
        return kind

    return decorate


def refuse_boundary(kernel: Kernel, boundary: object, extent: object) -> None:
    """For a kernel that stays on R^d. One that has a boundary here is a subclass, for which no box class exists."""
    if _keys(boundary, extent)[0] != "none":
        raise InputError(
            f"kernel.boundary serves the built-in heat and wave kernels, not their subclass {type(kernel).__name__}, "
            "whose formula holds on all of space. Drop one of the two."
        )


class BoxKernel(Kernel):
    """The Green's function on [a, b]^d of the equation whose Green's function on R^d is the kernel `unbounded`.

    A subclass has that kernel's fields, and then `boundary` and `extent`. It is 0 for places outside the box.
    """

    _unbounded_kind: ClassVar[type[IsotropicKernel]]
    _most_dim: ClassVar[int]
    _least_side: ClassVar[int] = 1  # a lattice has this many cells on either side of the centre, times a power of 2
    _sealed = ("formula",)
    _scan_effort, _unrounded = None, True
    least_p = 0.0
    has_stable_limit = True

    boundary: str
    extent: Sequence[float]

    def __new__(cls, *values: Any, **keys: Any) -> Any:
        """`dataclasses.replace(kernel, boundary="none")` leads back to all of space."""
        if "boundary" in keys and _boundary_name(keys["boundary"]) == "none":
            return cls._unbounded_kind(*values, **keys)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        boundary, extent = _keys(self.boundary, self.extent)
        checked = {field.name: getattr(self.unbounded, field.name) for field in fields(self.unbounded)}
        vars(self).update(checked, boundary=boundary, extent=extent)
        if self.dim > self._most_dim:
            raise Inadmissible(
                f"kernel.boundary serves kernel={self.name} up to dim={self._most_dim}, got dim={self.dim}. "
                "Lower dim, or set kernel.boundary=none."
            )

    @cached_property
    def unbounded(self) -> Any:
        kind: Any = self._unbounded_kind
        return kind(**{field.name: getattr(self, field.name) for field in fields(kind)})

    @cached_property
    def own_space(self) -> Enclosure:
        return Enclosure(*self.extent)

    @property
    def wall_conditions(self) -> Boundary:
        return BOUNDARIES[self.boundary]

    @property
    def critical_p(self) -> float:
        return self.unbounded.critical_p

    def formula(self) -> Callable[..., Any]:
        """Return G as a plain function G(t, x, s, y) of one pair of points."""
        return lambda t, x, s, y: float(self(t, np.atleast_1d(x), s, np.atleast_1d(y)))

    @abstractmethod
    def between(self, lag: Floats, x: Floats, y: Floats, offset: Floats) -> Floats:
        """G for positive lags (n,) and places (n, d) in the box. The offsets are x − y, with all their digits."""

    @abstractmethod
    def _over_box(self, p: float, x: Floats, first: float, last: float, signed: bool) -> Estimate:
        """∫_first^last ∫ |G|^p over the whole box."""

    @np.errstate(all="ignore")
    def _at(self, t: Floats, x: Floats, s: Floats, y: Floats, lag: Floats, offset: Floats) -> Floats:
        box = self.own_space
        values = self.between(lag, box.nearest(x, math.inf), box.nearest(y, math.inf), offset)
        return np.where(box.holds(x) & box.holds(y), values, 0.0)

    @np.errstate(all="ignore")
    def seen_from(self, t: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        """Both places may be images of places in the box, as those that importance sampling draws are."""
        pairs = self.wall_conditions.fold_pairs(np.broadcast_to(x, offset.shape), offset, self.own_space)
        return np.where(lag > 0, self.between(np.where(lag > 0, lag, 1.0), *pairs), 0.0)

    @property
    def is_periodic(self) -> bool:  # type: ignore[override]
        return not self.wall_conditions.image

    def vanishes_at(self, x: Floats) -> Bools:
        return np.asarray(np.isin(x, self.extent).any(axis=1) & (self.boundary == "dirichlet"))

    def fold_into_space(self, x: Floats) -> Floats:
        return self.wall_conditions.fold(x, self.own_space)[0]

    @property
    def for_insertion(self) -> Kernel:
        return self

    def _quadrature(
        self, p: float, t: float, x: Floats, shell: Shell, first: float, last: float, signed: bool
    ) -> Estimate:
        box = self.own_space
        if not box.holds(x):
            return exact(0.0)
        corners = np.array([[box.low], [box.high]]).repeat(self.dim, axis=1)
        farthest = float(shell.domain.norm(corners).max())
        if shell.inner >= farthest:
            return exact(0.0)
        if shell.inner == 0 and shell.outer >= farthest:
            return self._over_box(p, box.nearest(x, math.inf), first, last, signed)
        return super()._quadrature(p, t, x, shell, first, last, signed)

    def spread_after(self, duration: float) -> float:
        return min(self.unbounded.spread_after(duration), self.own_space.width)

    def reach_within(self, duration: float) -> float:
        return self.spread_after(duration)

    def crossing_time(self, distance: float) -> float:
        return self.unbounded.crossing_time(distance)

    def lattice_for(self, mesh: float) -> LatticeStep:
        """Cells no wider than on all of space. A power of 2 keeps those of finer meshes nested in them."""
        wanted, delay, own = self.unbounded.lattice_for(mesh)
        widest = self.own_space.width / (2 * self._least_side)
        width = widest / 2 ** max(0, math.ceil(math.log2(widest / wanted) - 1e-9))
        return LatticeStep(width, delay, own * (wanted / width) ** self.dim)

    def chaos_gain(self, p: float, kept: float, missed: float, duration: float, x: Floats) -> float:
        """Without loss at the walls, ∫G is that of all of space."""
        return (
            self.unbounded.links(1.0).expansion_gain(kept, missed, duration) if p == 1 and self._conserves else math.nan
        )

    @property
    def _conserves(self) -> bool:
        """Whether the walls take no mass."""
        return not self.wall_conditions.absorbs

    def _images_latex(self, term: str) -> str:
        """The sum over the images along one axis, for a `term` in which @ stands for the offset."""
        low, width, image = self.own_space.low, self.own_space.width, self.wall_conditions.image
        direct = term.replace("@", f"x-y+{number_latex(width * (1 + abs(image)))}n")
        shift = f"{'-' if low > 0 else '+'}{number_latex(abs(2 * low))}" if low else ""
        reflected = term.replace("@", f"x+y{shift}+{number_latex(2 * width)}n")
        return (
            rf"\sum_n \left({direct} {'+' if image > 0 else '-'} {reflected}\right)" if image else rf"\sum_n {direct}"
        )


def _boundary_name(boundary: object) -> str:
    return choice("kernel.boundary", "none" if boundary is None else boundary, ["none", *BOUNDARIES])


def _keys(boundary: object, extent: Any) -> tuple[str, tuple[float, float]]:
    name = _boundary_name(boundary)
    if isinstance(extent, str) or np.shape(np.array(extent, dtype=object)) != (2,):
        raise InputError(f"kernel.extent must be two numbers [a,b], for the box [a, b]^d, got {extent!r}. Try [0,1].")
    low, high = (number("Each end of kernel.extent", end, at_least=-1e30, at_most=1e30) + 0.0 for end in extent)
    if not high - low > max(1e-6 * max(abs(low), abs(high)), 1e-30):
        raise InputError(
            f"kernel.extent=[a,b] needs b above a, by at least a millionth of their size, "
            f"got [{low:.12g},{high:.12g}]. Put the lower end first, or move the box nearer to 0."
        )
    if name == "none" and (low, high) != UNIT:
        raise Inadmissible(
            "kernel.extent has no effect with kernel.boundary=none, where levels.radius sets the domain. "
            f"Drop it, or choose a boundary from {', '.join(BOUNDARIES)}."
        )
    return name, (low, high)


@dataclass(frozen=True, kw_only=True)
class FoldedLinks(LinkLaw):
    """Links that are drawn as on all of space and then folded into the box, so that none is lost.

    Their density is the sum of the unfolded one over the images. At each lag that is a multiple of `shape`, a kernel on
    the box that loses no mass.
    """

    shape: Any

    @classmethod
    def of(cls, kernel: BoxKernel, unfolded: LinkLaw, shape: BoxKernel) -> "FoldedLinks":
        return cls(kernel, unfolded.p, unfolded.exponent, unfolded.scale, unfolded.offsets, shape=shape)

    @property
    def outlasts_kernel(self) -> bool:
        return self.kernel.wall_conditions.absorbs

    @cached_property
    def _weight(self) -> tuple[float, float, float]:
        """The factor, the power of the lag and the rate of decay by which `shape` is multiplied."""
        mass = self.shape.unbounded.links(1.0)
        return self.scale / mass.scale, self.exponent - mass.exponent, self.decay

    @np.errstate(all="ignore")
    def link_density(self, p: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        factor, power, decay = self._weight
        weight = np.where(lag > 0, factor * np.exp(power * np.log(lag) - decay * lag), 0.0)
        return weight * self.shape.seen_from(0.0, x, lag, offset)

    def compiled_row(self, p: float) -> "tuple[Row, float]":
        return self.shape.weighted_row(*self._weight), 1.0

    @np.errstate(all="ignore")
    def as_nodes(self, p: float, x: Floats, lag: Floats, offset: Floats) -> tuple[Floats, Floats]:
        height = np.abs(self.kernel.seen_from(0.0, x, lag, offset))
        return height, np.nan_to_num(height**p / self.link_density(p, x, lag, offset), posinf=0.0)
