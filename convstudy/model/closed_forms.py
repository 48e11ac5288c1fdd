"""The rule that a subclass which changes a formula gets none of its parent's closed forms.

If a user derives a kernel from `HeatKernel` and gives it another `formula`, plain inheritance would keep the heat
kernel's integrals and its fast solver, and give wrong numbers without a warning. The same holds for noises and for σ.
"""

import inspect
from abc import ABC
from dataclasses import dataclass
from typing import Any, ClassVar

from convstudy.refusal import InputError


class DefinedByFormula(ABC):
    """A kernel, a noise or a σ. One method, named in `_defined_by`, defines it, and its other members follow.

    A class that is declared with `generic=True` has members that hold for every formula. Its subclasses replace them by
    closed forms. If a later subclass replaces the formula, it has the generic members again, except for those that it
    states itself. Its parent's fields and helpers stay, since the new formula may call the old one.
    """

    _defined_by: ClassVar[str]
    _sealed: ClassVar[tuple[str, ...]] = ()  # methods that evaluate the formula, and that no subclass may override
    _harmless: ClassVar[tuple[str, ...]] = ()  # members that make no result wrong, whatever the formula

    _generic: ClassVar[type]
    _changes_formula: ClassVar[bool] = False

    def __init_subclass__(cls, generic: bool = False, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if generic:
            cls._generic = cls
            return
        _check_sealed(cls)
        if not (outdated := _outdated(cls)):
            return
        cls._changes_formula = True
        for name in dir(cls._generic):
            owners = _owners(cls, name)
            if owners[0] in outdated and not name.startswith(("__", "_abc_")) and name not in cls._harmless:
                setattr(cls, name, _Borrowed(next(kind for kind in owners if kind not in outdated), name))


@dataclass(frozen=True)
class _Borrowed:
    """Stands for an attribute of another class. Unlike a copy of a property, it can be pickled with a user's class."""

    owner: type
    name: str

    def __get__(self, instance: object, kind: type) -> Any:
        found = inspect.getattr_static(self.owner, self.name)
        return found.__get__(instance, kind) if hasattr(found, "__get__") else found


def _owners(cls: type, name: str) -> list[type]:
    """The classes that define the name, first the one that counts."""
    return [kind for kind in cls.__mro__ if name in vars(kind)]


def _outdated(cls: type[DefinedByFormula]) -> set[type]:
    """The ancestors whose members are about another formula than the one that the class has."""
    own, *earlier = _owners(cls, cls._defined_by)
    replaced = {kind for kind in earlier if not getattr(vars(kind)[cls._defined_by], "__isabstractmethod__", False)}
    users = [kind for kind in cls.__mro__ if own not in kind.__mro__ and replaced.intersection(kind.__mro__)]
    return {ancestor for kind in users for ancestor in kind.__mro__} - set(cls._generic.__mro__)


def _check_sealed(cls: type[DefinedByFormula]) -> None:
    for sealer in _owners(cls, "_sealed"):
        for name in vars(sealer)["_sealed"]:
            if _owners(cls, name)[0] not in (*sealer.__mro__, cls._generic):
                raise InputError(
                    f"{cls.__name__} overrides {sealer.__name__}.{name}, which its integrals and its compiled code "
                    f"would not follow. Subclass {cls._generic.__name__}, and put the change in `{cls._defined_by}`."
                )
