"""Limits that stop a slip of the finger before it takes the machine."""

from dataclasses import dataclass, fields

from convstudy.refusal import InputError, number


@dataclass(frozen=True)
class Limits:
    """The most atoms per path, memory in GB, levels, observed points, and MB in an input file."""

    atoms: float = 2e7
    memory: float = 8.0
    levels: float = 64
    points: float = 1e6
    file_size: float = 200.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, number(f"limits.{field.name}", getattr(self, field.name), above=0))

    def check(self, key: str, estimate: float, what: str, remedy: str = "Ask for less") -> None:
        """Refuse if `estimate`, a count of `what`, is past the limit `key`."""
        limit = getattr(self, key)
        if not estimate <= limit:
            raise InputError(
                f"This needs about {estimate:.3g} {what}, past the limit of {limit:.3g}. "
                f"{remedy}, or raise limits.{key}."
            )
