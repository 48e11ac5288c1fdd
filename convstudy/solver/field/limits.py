"""What the field's solver cannot vouch for, and the remedies."""

import logging
import math

from convstudy import refusal
from convstudy.model.equation import Equation
from convstudy.solver.choice import SOLVERS
from convstudy.solver.fast.base import DEFAULT_TOLERANCE

ROUNDING = 2e-14
"""The relative error that rounding leaves in a jump's effect."""
_PASSABLE = 1e-4


def check_equation(equation: Equation, solver: str) -> None:
    assert equation.correlation is not None
    if refusal.choice("solver", solver, SOLVERS) == "fast":
        raise refusal.Inadmissible(
            "With a correlation and a varying σ or a reaction, a jump multiplies the whole field, which solver=fast "
            "cannot do. Use solver=auto, and raise solver_tolerance for speed."
        )
    order, dim = equation.correlation.smoothness, equation.dim
    if order < dim and equation.sigma.constant is None:
        raise refusal.Inadmissible(
            f"A varying σ needs correlation.order of at least {dim} in dim={dim}, got {order:g}: a jump's profile "
            "then has a pole that the solver cannot resolve. Raise the order, or use sigma=constant."
        )


def slope_of(equation: Equation) -> float:
    """σ's Lipschitz constant, or 1 if it has none."""
    slope = equation.sigma.lipschitz
    return slope if slope is not None and slope < math.inf else 1.0


def missed_note(equation: Equation) -> str:
    """For a study, which keeps each path's numerical error."""
    return (
        f"Some paths are solved less accurately than solver_tolerance, because {_cause(equation)}. Their errors are "
        "measured, and a row is flagged round-off if they matter."
    )


def check_missed(equation: Equation, key: str, tolerance: float, missed: float) -> None:
    """For a path whose values are handed out without their errors. `key` is the tolerance's name.

    Nobody asked for the default tolerance, so a path that misses it but keeps four digits only gets a note.
    """
    if tolerance == DEFAULT_TOLERANCE and missed <= _PASSABLE:
        note = f"This path is solved to a relative error of {missed:.1g}, because {_cause(equation)}."
        logging.getLogger("convstudy").warning("Note: %s", note)
        return
    enough = 10.0 ** math.ceil(math.log10(2 * missed))
    remedy = f"Set {key}={enough:g}" if enough <= 1e-2 else "Raise correlation.length or correlation.order"
    raise refusal.Inadmissible(
        f"A path can be solved only to a relative error of {missed:.1g}, and not to {key}={tolerance:g}, because "
        f"{_cause(equation)}. {remedy}."
    )


def _cause(equation: Equation) -> str:
    if equation.sigma_has_kink:
        return "σ has a kink, across which a jump's profile is integrated"
    return "a jump is huge or comes just before another jump or an observed time, or because Y0 is not smooth"
