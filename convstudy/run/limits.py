"""Limits that stop a slip of the finger before it takes the machine."""

from dataclasses import dataclass, fields, replace

from convstudy.refusal import InputError, number

BASE_BYTES = 3.8e8
"""Python and the libraries, with the compiler at work as on a first run."""


@dataclass(frozen=True)
class Limits:
    """The sizes past which a study, a simulation or an estimate is refused.

    Parameters
    ----------
    atoms : float
        The most expected atoms per path.
    memory : float
        The most memory, in GB, of all processes on this machine together.
    levels : float
        The most levels.
    points : float
        The most observed points.
    file_size : float
        The largest atoms file, in MB.
    hours : float
        The most hours on one core that an estimate's tolerance or a simulation's accuracy may take.

    Examples
    --------
    >>> import convstudy as cs
    >>> cs.Limits(memory=32).memory
    32.0
    """

    atoms: float = 2e7
    memory: float = 8.0
    levels: float = 64
    points: float = 1e6
    file_size: float = 200.0
    hours: float = 24.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, number(f"limits.{field.name}", getattr(self, field.name), above=0))

    @property
    def spare_bytes(self) -> float:
        return max(0.0, 1e9 * self.memory - self.held_bytes)

    @property
    def held_bytes(self) -> float:
        return vars(self).get("_bytes", BASE_BYTES)

    def holding(self, more: float) -> "Limits":
        """The same limits, for a caller that takes so many bytes itself."""
        limits = replace(self)
        vars(limits)["_bytes"] = self.held_bytes + more
        return limits

    def exceeded(self, **needs: float) -> list[str]:
        """The keys of the limits that these needs are past."""
        return [f"limits.{key}" for key, need in needs.items() if not need <= getattr(self, key)]

    def check_memory(self, more: float, remedy: str) -> None:
        remedy = f"Python and its libraries take {BASE_BYTES / 1e9:g} GB of that. {remedy}"
        self.check("memory", (self.held_bytes + more) / 1e9, "GB of memory", remedy)

    def check(self, key: str, estimate: float, what: str, remedy: str = "Ask for less") -> None:
        """Refuse an estimate that is past a limit.

        Parameters
        ----------
        key : str
            The limit's name.
        estimate : float
            What is needed.
        what : str
            What it counts, for the message.
        remedy : str
            What to do instead of raising the limit.
        """
        limit = getattr(self, key)
        if not estimate <= limit:
            raise InputError(
                f"This needs about {estimate:.3g} {what}, past the limit of {limit:.3g}. "
                f"{remedy}, or raise limits.{key}."
            )
