"""What keys and their values are called in figures and tables: "α = 0.5" for noise.alpha=0.5."""

import re
from collections.abc import Mapping
from typing import Any

from convstudy.analysis.measures import Measure
from convstudy.formulas.expression import Expression
from convstudy.formulas.rounding import power_of_ten, setting, significant
from convstudy.formulas.typeset import Phrase, Symbol
from convstudy.refusal import InputError
from convstudy.sampling.level_keys import KEYS


class Math(str):
    r"""A label that is set as mathematics in figures, in tables and on the page.

    Parameters
    ----------
    source : str
        TeX as matplotlib's mathtext reads it, with or without a dollar sign at each end.

    Examples
    --------
    >>> import convstudy as cs
    >>> labels = [{"sigma": cs.Math(r"\sin y")}, {"sigma": cs.Math(r"\sqrt{1 + y^2}")}]
    """

    def __new__(cls, source: str) -> "Math":
        from matplotlib.mathtext import MathTextParser

        tex = " ".join(str(source).split())
        tex = tex[1:-1].strip() if tex.startswith("$") and tex.endswith("$") else tex
        try:
            if not tex or {"$", "%", "#"} & set(tex.replace(r"\%", "").replace(r"\#", "")):
                raise ValueError("it must be one formula, with no $, % or # inside")
            MathTextParser("path").parse(f"${tex}$")
        except (ValueError, RecursionError) as error:
            cause = str(error).strip().splitlines()[-1].partition("Exception: ")[2] or str(error).strip()
            raise InputError(f"Math({source!r}) cannot be set: {cause}. Correct it, or give plain text.") from None
        return super().__new__(cls, tex)


_SYMBOLS = {
    "dim": Symbol("d"),
    "p": Symbol("p"),
    "horizon": Symbol("T"),
    "sigma": Symbol("σ", r"$\sigma$"),
    "sigma.expr": Symbol("σ(y)", r"$\sigma(y)$"),
    "free_term": Symbol("Y₀", "$Y_0$"),
    "initial": Symbol("u₀", "$u_0$"),
    "noise.alpha": Symbol("α", r"$\alpha$"),
    "noise.c": Symbol("c"),
    "noise.decay": Symbol("λ", r"$\lambda$"),
    "noise.decay_positive": Symbol("λ₊", r"$\lambda_+$"),
    "noise.decay_negative": Symbol("λ₋", r"$\lambda_-$"),
    "noise.delta": Symbol("δ", r"$\delta$"),
    "kernel.diffusivity": Symbol("κ", r"$\kappa$"),
    "kernel.hurst": Symbol("H"),
    "correlation.length": Symbol("ℓ", r"$\ell$"),
    "correlation.order": Symbol("s"),
    "method.theta": Symbol("θ", r"$\theta$"),
    "reaction": Symbol("f(y)"),
    "observe.t": Symbol("t"),
    "observe.x": Symbol("x"),
    **{f"levels.{name}": Symbol(key.symbol, key.tex) if key.tex else key.symbol for name, key in KEYS.items()},
}
_WORDS = {key: key.partition(".")[2] for key in ("noise.symmetric", "kernel.damping", "kernel.speed", "kernel.order")}
_WORDS |= {"kernel.boundary": "boundary", "kernel.extent": "extent", "noise.max_jump": "largest jump"}
# A word that is the value of one of these needs no "key =" before it. That of p is a measure, such as "median".
_SELF_EXPLAINING = ("noise", "kernel", "scheme", "method", "name", "experiment", "p")
_WITH_OPTIONS = ("noise", "kernel", "scheme", "method", "correlation", "kernel.boundary")
_OPTIONS = {"lepage": "LePage", "bondesson": "Bondesson", "rosinski": "Rosiński", "cauchy": "Cauchy"}
_OPTIONS |= {"cgmy": "CGMY", "nig": "NIG", "inverse_gaussian": "inverse Gaussian"}
_OPTIONS |= {"compound_poisson": "compound Poisson", "tempered_stable": "tempered stable"}
_OPTIONS |= {"variance_gamma": "variance gamma", "fractional_heat": "fractional heat"}
_OPTIONS |= {"dirichlet": "Dirichlet", "neumann": "Neumann", "gaussian": "Gaussian", "matern": "Matérn"}
_OPTIONS |= {"finite_difference": "finite differences", "finite_element": "finite elements"}
_FORMULA_KEYS = (
    "sigma.expr",
    "noise.expr",
    "kernel.expr",
    "reaction",
    "initial",
    "free_term",
    "modulation",
    "quantity",
)
_VARIABLES = ("n", "cells", "steps", "t", "s", "z", "r", "lag", *(f"{x}{k}" for x in "xy" for k in ("", 1, 2, 3)))
_EXPONENT_FORM = re.compile(r"(?<![\w.])\d+(\.\d+)?e[-+]?\d+(?![\w]|\.\d)")


def symbol(key: str) -> str:
    """The paper's symbol for a key, or else its name."""
    return key if isinstance(key, Math) else _SYMBOLS.get(key) or _WORDS.get(key) or key.removeprefix("own.")


def value_text(key: str, value: Any) -> str:
    """A key's value for a reader, such as "LePage" for scheme=lepage, and N⁻² for levels.eps=n**-2."""
    if isinstance(value, Math):
        return value
    text, is_level = setting(value), key.removeprefix("levels.") in KEYS
    if isinstance(value, str) and (is_level or key in _FORMULA_KEYS):
        return _formula(powers_of_ten(text) if text.startswith("[") else text, is_level)
    if isinstance(value, str):
        return _OPTIONS.get(text, text) if key in _WITH_OPTIONS else text
    return powers_of_ten(text)


def _formula(text: str, is_level: bool) -> str:
    """The text with its TeX, if it is a formula. That of a level also reads as one: N⁻² for n**-2."""
    try:
        tex = Expression(text, _VARIABLES, "A label").latex()
    except InputError:
        return text
    if is_level:
        text = re.sub(r"\bn\b", "N", text).replace("**", "^")
        text = re.sub(r"\^(-?\d+)(?![\w.^])", lambda match: power_of_ten(int(match[1])).removeprefix("10"), text)
    return Symbol(text, f"${tex}$")


def powers_of_ten(text: str) -> str:
    """The text with 10⁻⁶ for 1e-06."""
    return _EXPONENT_FORM.sub(lambda match: significant(float(match[0]), 12, trim=True), text)


def measure_text(measure: Measure, text: str) -> Phrase:
    """A text that names a measure, with its p or its quantity as mathematics."""
    quantity = str(measure.keys.get("quantity", ""))
    if quantity and text.endswith(quantity):
        return Phrase(text.removesuffix(quantity), value_text("quantity", quantity))
    return typeset_keys(text)


def typeset_keys(sentence: str) -> Phrase:
    """One of our own sentences, with symbols for the keys in it, as in "eps=1e-06", "n → ∞" or "p = 1"."""
    pieces = re.split(rf"\b({'|'.join(['p', *KEYS])}) ?([=→]) ?", powers_of_ten(sentence))
    parts = [pieces[0]]
    for key, sign, rest in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        parts += [symbol(key if key == "p" else f"levels.{key}"), f" {sign} ", rest]
    return Phrase(*parts)


def label_pieces(values: Mapping[str, Any]) -> list[str]:
    """The text "d = 1, α = 0.5" in pieces, since some may be mathematics."""
    found: list[str] = []
    for key, value in values.items():
        if value is not None:
            name = [] if key in _SELF_EXPLAINING and isinstance(value, str) else [symbol(key), " = "]
            found += [", ", *name, value_text(key, value)]
    return found[1:]
