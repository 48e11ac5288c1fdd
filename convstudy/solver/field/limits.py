"""What the field's solver cannot vouch for, and the remedies."""

import math

import numpy as np

from convstudy import refusal
from convstudy.model.equation import Equation
from convstudy.model.sigma import Sigma
from convstudy.solver.choice import SOLVERS

_LEAST_ORDER = {1: 1.0, 2: 2.0}
_WITH_KINKS = 1e-4  # the tolerance that a σ with kinks meets at a moderate cost


def check_equation(equation: Equation, solver: str, tolerance: float | None = None) -> None:
    """Refuse what is known to fail. Without a `tolerance`, the path itself will show whether σ's kinks matter."""
    assert equation.correlation is not None
    if refusal.choice("solver", solver, SOLVERS) == "fast":
        raise refusal.Inadmissible(
            "With a correlation and a varying σ or a reaction, a jump multiplies the whole field, which solver=fast "
            "cannot do. Use solver=auto, and raise solver_tolerance for speed."
        )
    order, least = equation.correlation.smoothness, _LEAST_ORDER[equation.dim]
    if order < least and equation.sigma.constant is None:
        raise refusal.Inadmissible(
            f"A varying σ needs correlation.order of at least {least:g} in dim={equation.dim}, got {order:g}: a jump's "
            "profile then has a pole that the solver cannot resolve. Raise the order, or use sigma=constant."
        )
    if tolerance is not None and tolerance < _WITH_KINKS and (kink := kink_of(equation.sigma)) is not None:
        raise refusal.Inadmissible(
            f"σ has a kink near y = {kink:.2g}. With a correlation it is integrated over each jump's profile, which "
            f"cannot be done to solver_tolerance={tolerance:g}. Set solver_tolerance={_WITH_KINKS:g}, or smooth σ, as "
            "sqrt(y^2 + 0.01) does for abs(y)."
        )


@np.errstate(all="ignore")
def kink_of(sigma: Sigma) -> float | None:
    """A y in [−20, 20] where σ′ jumps. There fourth differences fall like the step h, and elsewhere like h⁴."""
    y = np.arange(-20_000, 20_001) / 1000 + 1e-4 / math.pi
    values = np.nan_to_num(sigma(y), posinf=0.0, neginf=0.0)
    fine, coarse = (np.abs(np.diff(values[::step], 4)) for step in (1, 4))
    is_kink = fine.max() > max(coarse.max() / 16, 1e-12 * np.abs(values).max())
    return round(float(y[fine.argmax() + 2]), 2) + 0.0 if is_kink else None


def missed_note(equation: Equation, tolerance: float, missed: float, key: str = "solver_tolerance") -> str:
    cause = "σ has a kink"
    if kink_of(equation.sigma) is None:
        cause = "a jump is huge or comes just before another jump or an observed time, or Y0 is not smooth"
    enough = 10.0 ** math.ceil(math.log10(2 * missed))
    remedy = f"Set {key}={enough:g}" if enough <= 1e-2 else "Raise correlation.length or correlation.order"
    return (
        f"A path is solved only to a relative error of {missed:.1g}, and not to {key}={tolerance:g}. It needs more "
        f"modes or nodes than the solver has, because {cause}. {remedy}."
    )
