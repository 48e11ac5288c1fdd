"""Whether the nodes of a drift and a reaction are those of a grid, and not atoms. docs/reactions.md has the method."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from convstudy.sampling.approximation import Approximation

# By dimension, the largest diffusivity·T/width² on a box. Beyond it a step's Gaussian has too many images.
_MOST_CROSSINGS = {1: 256.0, 2: 16.0, 3: 2.0}
_GRID_NODE_COST = 1 / 8  # with room for the grid's margin on all of space


def is_on_grid(approximation: "Approximation") -> bool:
    """It depends on the equation alone, so that all levels are solved alike, and by every `solver`."""
    equation = approximation.equation
    kernel: Any = equation.kernel
    if equation.multiplies_field or not (kernel.has_reaction_grid and approximation.drift_on_lattice):
        return False
    if approximation.has_white_noise or approximation.compensation_varies or equation.free_field is not None:
        return False
    return not kernel.is_heat_in_a_box or kernel.time_scale * equation.horizon <= _MOST_CROSSINGS[kernel.dim]


def node_cost(approximation: "Approximation") -> float:
    """What a node costs, as a share of an atom."""
    return _GRID_NODE_COST if approximation.equation.multiplies_field or is_on_grid(approximation) else 1.0
