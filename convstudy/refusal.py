"""How bad input is refused: the message gives the key, the rule, the value and a remedy."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable


class InputError(ValueError):
    """Input that cannot be used. The command line prints the message and exits with status 2.

    Examples
    --------
    >>> import convstudy as cs
    >>> try:
    ...     cs.TemperedStable(alpha=3)
    ... except cs.InputError as error:
    ...     print(error)
    noise.alpha must be at least 0 and below 2, got 3. Choose a value in that range.
    """


class Inadmissible(InputError):
    """Valid parts whose combination the theory or a scheme does not cover. A sweep skips such a job.

    Examples
    --------
    >>> import convstudy as cs
    >>> try:
    ...     cs.Rosinski().bind(cs.Gamma())
    ... except cs.Inadmissible as error:
    ...     print(str(error).partition(":")[0])
    scheme=rosinski does not exist for noise=gamma
    """


class MethodError(RuntimeError):
    """The function of a `CustomMethod` raised an exception, which is its cause. The message has that one's traceback.

    Examples
    --------
    >>> import convstudy as cs
    >>> method = cs.CustomMethod(lambda equation, atoms, level, t, x: 1 / 0)
    >>> try:
    ...     cs.Study(cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma()), method=method).run()
    ... except cs.MethodError as error:
    ...     print(str(error).splitlines()[-1])
    ZeroDivisionError: division by zero
    """

    failed_path: int = -1


def number(
    key: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given limits."""
    if getattr(value, "shape", None) == ():  # an array without axes
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
        raise InputError(f"{key} must be a finite number, got {value!r:.60}.")
    result = float(value)
    rules = {
        f"above {above}": above is None or result > above,
        f"at least {at_least}": at_least is None or result >= at_least,
        f"below {below}": below is None or result < below,
        f"at most {at_most}": at_most is None or result <= at_most,
    }
    if not all(rules.values()):
        stated = " and ".join(rule for rule in rules if not rule.endswith("None"))
        raise InputError(f"{key} must be {stated}, got {value}. Choose a value in that range.")
    return result


def _is_finite(value: numbers.Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # an int beyond all floats
        return False


def integer(key: str, value: object, *, at_least: int | None = None, at_most: int | None = None) -> int:
    """Return `value` as an int within the given limits. 1e4 counts as whole."""
    result = number(key, value, at_least=at_least, at_most=at_most)
    if not result.is_integer():
        raise InputError(f"{key} must be a whole number, got {value}. Try {key}={math.ceil(result)}.")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def flag(key: str, value: object) -> bool:
    """Return `value` as a bool; text such as "false" would otherwise count as true."""
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{key} must be true or false, got {value!r}.")
    return bool(value)


def choice(key: str, value: object, options: Iterable[str]) -> str:
    """Return the option that `value` names, whatever its case."""
    names = list(options)
    name = str(value).strip().lower()
    if name in names:
        return name
    close = difflib.get_close_matches(name, names, n=1)
    hint = f" Did you mean {key}={close[0]}?" if close else ""
    raise InputError(f"{key} must be one of {', '.join(names)}, got {value!r}.{hint}")


def formula(group: str, value: object, meaning: str, example: str) -> str | Callable[..., object]:
    """Return the `expr` of a group's custom option as text or as a function. A number is a formula too."""
    if value is None:
        raise InputError(f"{group}=custom needs {group}.expr, {meaning}. Try {group}.expr='{example}'.")
    return value if callable(value) or isinstance(value, str) else repr(number(f"{group}.expr", value))
