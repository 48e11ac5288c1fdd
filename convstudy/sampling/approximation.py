"""An equation together with a scheme, and the noise that this gives at each level.

`Approximation` says how many jumps a level has, what the moments of the dropped ones are, and which drift and white
noise stand in for them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

from convstudy.model.affine_terms import AffineTerms
from convstudy.model.domain import BALL, Domain, Region
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.refusal import Inadmissible, InputError
from convstudy.sampling.level_keys import KEYS, Cut
from convstudy.sampling.modulation import ROOM, survey
from convstudy.sampling.reaction_nodes import node_cost
from convstudy.sampling.schemes.base import Jumps, Scheme
from convstudy.sampling.white_noise import cell_rule


@dataclass(frozen=True)
class Approximation:
    """A level's noise is its jumps, plus a drift and a white noise that may depend on the level.

    With the modulation f, the drift is `equation.drift` + f·`jump_drift(level)`,
    and the white noise has the variance `equation.gaussian` + f·`jump_variance(level)`.
    A kernel's own space takes the place of `domain`. With `meshless`, a drift and a reaction are solved without a
    lattice where that is possible: see `is_ordinary` and `affine_terms`. With `in_law` too, only the law of Y at the
    observed points is wanted, so that white noise may be drawn for those points alone.
    """

    equation: Equation
    scheme: Scheme
    domain: Domain = BALL
    meshless: bool = False
    in_law: bool = False
    _surveys: dict[Region, tuple[float, float]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.equation, Equation):
            raise InputError(f"equation must be a convstudy.Equation, got {self.equation!r}.")
        if not isinstance(self.scheme, Scheme):
            raise InputError(f"scheme must be a scheme such as convstudy.Truncation(), got {self.scheme!r}.")
        object.__setattr__(self, "domain", self.equation.kernel.own_space or self.domain)

    @cached_property
    def jumps(self) -> Jumps:
        return self.scheme.bind(self.equation.noise)

    @property
    def cut(self) -> Cut:
        """The level key that the scheme reads."""
        return cast(Cut, KEYS[self.scheme.key])

    @property
    def keys(self) -> list[str]:
        """The level keys that have an effect."""
        return [name for name, key in KEYS.items() if key.applies(self)]

    def refuse_unused(self, group: str, key: str) -> None:
        if key not in self.keys:
            raise KEYS[key].refusal(self, group)

    def value(self, level: Level) -> float:
        """The level's ε or N."""
        return level[self.scheme.key]

    def cuts(self, levels: Sequence[Level]) -> dict[float, float]:
        """The arrival up to which each of the levels' ε or N keeps atoms, from coarse to fine.

        The cuts rise strictly even where rounding ties them, so that an arrival tells which levels have an atom.
        """
        cuts, last = {}, -1.0
        for value in sorted({self.value(level) for level in levels}, key=lambda value: self.cut.finer * value):
            cuts[value] = last = max(self.jumps.cut(value), math.nextafter(last, math.inf))
        return cuts

    def region(self, level: Level) -> Region:
        return Region(
            self.equation.dim, self.equation.horizon, self.domain.radius_of(level), self.domain, level.start_time
        )

    def atoms(self, level: Level) -> float:
        """The expected number of jumps per path."""
        return self.region(level).volume * self.jumps.count(self.value(level)) * self.intensity(level)[0]

    def nodes(self, level: Level) -> float:
        """About how many nodes its lattice has."""
        if level.mesh is None:
            return 0.0
        kernel = self.equation.kernel
        cells = self.region(level).volume / (level.mesh * kernel.lattice_for(level.mesh).width ** kernel.dim)
        return cells * (self.drift_on_lattice + (len(cell_rule(kernel).shares) if self.has_white_noise else 0))

    def size(self, level: Level) -> float:
        """Its expected jumps and nodes together. A node counts for less if it is on a grid."""
        return self.atoms(level) + self.nodes(level) * node_cost(self)

    def discarded(self, level: Level) -> float:
        """The expected number of terms per path that are drawn but are no jumps, as in thinning."""
        drawn = self.region(level).volume * self.jumps.cut(self.value(level)) * self.thinning_bound(level)
        return max(0.0, drawn - self.atoms(level)) if math.isfinite(drawn) else drawn

    def lacking_moment(self, q: float, level: Level, finer: Level | None = None) -> float:
        """∫|z|^q over the jumps that `level` lacks, or over those of them that `finer` has."""
        coarse, fine = self.value(level), self.value(finer) if finer else self.jumps.everything
        return 0.0 if coarse == fine else self.jumps.moment(q, coarse, fine)

    def lacking_mean(self, level: Level, finer: Level | None = None) -> float:
        """∫z over the same jumps."""
        coarse, fine = self.value(level), self.value(finer) if finer else self.jumps.everything
        return 0.0 if coarse == fine or self.equation.noise.symmetric else self.jumps.mean(coarse, fine)

    @property
    def compensated(self) -> bool:
        """Whether a drift makes up for the mean of the jumps that a level lacks."""
        return self.equation.centered or self.equation.replaces_small_jumps

    @property
    def one_signed(self) -> bool:
        """Whether the jumps that a level lacks all move Y the same way, for a constant σ."""
        return self.equation.noise.sign != 0 and self.equation.kernel.nonnegative and not self.compensated

    @property
    def has_drift(self) -> bool:
        return self.equation.drift != 0 or (self.compensated and not self.equation.noise.symmetric)

    @property
    def has_white_noise(self) -> bool:
        return self.equation.gaussian > 0 or self.equation.small_jumps == "gaussian"

    @property
    def drift_varies(self) -> bool:
        """Whether the drift's term is more than a constant times ∫∫G. A reaction counts as such a drift."""
        equation = self.equation
        return bool(equation.reaction_term) or (
            self.has_drift and (equation.sigma.constant is None or self.compensation_varies)
        )

    @property
    def compensation_varies(self) -> bool:
        """Whether what stands in for jumps follows a modulation that varies."""
        modulation = self.equation.intensity
        return self.compensated and modulation is not None and modulation.constant is None

    @property
    def _is_autonomous(self) -> bool:
        """Whether no lattice is asked for, and Y follows the same equation between all jumps."""
        if self.has_white_noise:
            return self.meshless and self.in_law and self._white_noise_factors_out and not self.compensation_varies
        return self.meshless and not (self.has_drift and self.compensation_varies)

    @property
    def _white_noise_factors_out(self) -> bool:
        """Whether an ordinary SDE's white noise commutes with its flow: σ is constant, or Y rests where σ is 0."""
        equation, damping = self.equation, self.equation.kernel.decay_rate
        sigma, f, free = equation.sigma.affine, equation.affine_reaction, equation.free_constant
        if equation.dim or equation.stationary or sigma is None or f is None or free is None:
            return False
        return not sigma.slope or (f.intercept + damping * free) * sigma.slope == (f.slope - damping) * sigma.intercept

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether it is solved as an ordinary SDE, from jump to jump. That needs G = e^(−k·lag) and a constant Y0."""
        equation, kernel = self.equation, self.equation.kernel
        is_exponential = not kernel.dim and kernel.factors_out_drift
        if not (self._is_autonomous and is_exponential and equation.free_constant is not None):
            return False
        return not self.has_drift or equation.sigma.lipschitz != math.inf  # or the flow may have no solution

    @cached_property
    def affine_terms(self) -> AffineTerms | None:
        """The drift and the reaction, if they are solved as a change of the damping and the free term.

        They then act on all of the kernel's space. That suits a reaction and the mean of the small jumps. But `drift`
        and centring belong to the noise, and end with it at the radius.
        """
        equation = self.equation
        ends = self.has_drift and bool(equation.drift or equation.centered) and not self.domain.fixed
        if ends or not (self._is_autonomous and self.drift_varies):
            return None
        return AffineTerms.of(equation, self.has_drift)

    @property
    def lacking_reaction(self) -> float:
        """The size of the reaction, if it ends with a level's region, and 0 if every level has all of it."""
        return 0.0 if self.affine_terms and not self.equation.stationary else self.equation.reaction_size

    @property
    def drift_on_lattice(self) -> bool:
        """Whether the drift and the reaction are summed over a lattice."""
        return self.drift_varies and not (self.is_ordinary or self.affine_terms)

    @property
    def drift_by_quadrature(self) -> bool:
        """Whether the drift's term is found as an integral of G, at each observed point."""
        return self.has_drift and not (self.drift_varies or self.is_ordinary)

    @property
    def needs_mesh(self) -> bool:
        return self.drift_on_lattice or (self.has_white_noise and not self.is_ordinary)

    def jump_drift(self, level: Level) -> float:
        """The drift that centres a level's jumps, or that stands in for those that it lacks."""
        if self.equation.noise.symmetric or not self.compensated:
            return 0.0
        if self.equation.centered:
            return -self.jumps.mean(self.jumps.nothing, self.value(level))
        return self.lacking_mean(level)

    def drift(self, level: Level) -> float:
        """The level's whole drift, for a modulation that is constant."""
        return self.equation.drift + self.intensity(level)[0] * self.jump_drift(level)

    def drift_gap(self, first: Level, second: Level) -> float:
        """The first level's drift less the second's, without cancellation."""
        if not self.compensated:
            return 0.0
        if self.cut.finer * (self.value(first) - self.value(second)) < 0:
            return -self.drift_gap(second, first)
        return -self.intensity(second)[0] * self.lacking_mean(second, first)

    def drift_bound(self, level: Level) -> float:
        """A bound on the size of the level's whole drift."""
        return abs(self.equation.drift) + self.intensity(level)[1] * abs(self.jump_drift(level))

    def jump_variance(self, level: Level) -> float:
        """The variance of the white noise that stands in for the jumps that a level lacks."""
        return self.lacking_moment(2.0, level) if self.equation.small_jumps == "gaussian" else 0.0

    def mean(self, level: Level, intensity: float = 1.0) -> float:
        """The mean of the level's whole noise, per unit volume, where the modulation is `intensity`."""
        noise = self.equation.noise
        if self.equation.centered:
            return self.equation.drift
        kept = 0.0 if noise.symmetric else self.jumps.mean(self.jumps.nothing, self.value(level))
        return self.equation.drift + intensity * (kept + self.jump_drift(level))

    def intensity(self, level: Level) -> tuple[float, float]:
        """The mean of the modulation on the level's region, and its bound."""
        modulation = self.equation.intensity
        if modulation is None:
            return 1.0, 1.0
        region = self.region(level)
        if region not in self._surveys:
            self._surveys[region] = survey(modulation, region, self.equation.modulation_max)
        return self._surveys[region]

    def thinning_bound(self, level: Level) -> float:
        """The bound that sampling thins from. Atoms do not depend on it, so one that was searched for gets room."""
        modulation = self.equation.intensity
        searched = modulation is not None and modulation.constant is None and self.equation.modulation_max is None
        return self.intensity(level)[1] * (ROOM if searched else 1.0)

    def check_noise(self) -> None:
        """Refuse a noise that this scheme cannot sample, or that its levels do not approximate."""
        noise = self.equation.noise
        self.jumps  # noqa: B018  (binding refuses a pair that does not exist)
        if not (noise.symmetric or noise.finite_variation or self.equation.centered):
            raise Inadmissible(
                "A4 fails: the jumps are asymmetric and of infinite variation, so their sum diverges. "
                "Set centered=true, or choose symmetric noise or noise.alpha below 1."
            )
        if self.equation.centered and self.equation.small_jumps == "mean":
            raise Inadmissible("small_jumps=mean has no effect with centered=true, whose dropped jumps have mean 0.")
        if self.equation.centered and not noise.symmetric and noise.moment_limit <= 1:
            raise Inadmissible("centered=true needs jumps with a finite mean. Temper them with noise.decay above 0.")
        if self.has_white_noise and not (self.equation.kernel.critical_p or 0) > 2:
            key = "gaussian" if self.equation.gaussian > 0 else "small_jumps=gaussian"
            raise Inadmissible(
                f"{key} needs a square-integrable kernel, such as the heat kernel in dim=1: "
                "otherwise white noise gives no solution that is a function."
            )
