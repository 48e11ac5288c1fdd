"""Formulas and numbers as LaTeX that matplotlib's mathtext can draw."""

import itertools
import math
import re

from convstudy.formulas.tree import COMPARISONS, Node

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_MAX_NESTING = 8
_NAMES = {"pi": r"\pi", "e": "e", "lag": "(t-s)", "r": r"|x-y|"}
_NAMES |= {"n": "N", "cells": r"\mathrm{cells}", "steps": r"\mathrm{steps}"}
_RELATIONS = {"<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}


def number_latex(value: float) -> str:
    """Write a number with six digits, and a power of ten where it needs one."""
    digits, _, exponent = f"{value:.6g}".partition("e")
    if not exponent:
        return digits
    return ("" if digits == "1" else rf"{digits}\cdot ") + f"10^{{{int(exponent)}}}"


def factor_latex(value: float) -> str:
    """Write a number that multiplies what follows: nothing for 1."""
    return "" if value == 1 else number_latex(value) + r"\,"


def function_latex(function: object, arguments: str) -> str:
    """Stand in for a Python function, by its name."""
    name = re.sub("[^A-Za-z0-9]", "", getattr(function, "__name__", "").replace("<lambda>", "")) or "f"
    return rf"\mathrm{{{name}}}({arguments})"


def tree_latex(tree: Node) -> str:
    """Write a formula. One whose brackets nest too deeply for mathtext's recursive parser is abbreviated."""
    text = _written(tree)[0]
    marks = re.findall(r"\\left|\\right|[{}]", text)
    nesting = itertools.accumulate(1 if mark in ("{", r"\left") else -1 for mark in marks)
    return text if max(nesting, default=0) <= _MAX_NESTING else r"f(\ldots)"


def _binding(node: Node, least: int) -> str:
    text, strength = _written(node)
    return text if strength >= least else rf"\left({text}\right)"


def _leaf(node: Node) -> tuple[str, int]:
    if node.name:
        return _NAMES.get(node.name) or re.sub(r"(\d+)$", r"_{\1}", node.name.replace("_", r"\_")), _ATOM
    text = number_latex(node.value)
    return text, _SUM if math.copysign(1, node.value) < 0 else _PRODUCT if "^" in text else _ATOM


def _written(node: Node) -> tuple[str, int]:
    """Return the text and how tightly it binds."""
    operation, arguments = node.operation, node.arguments
    if not arguments:
        return _leaf(node)
    first, last = arguments[0], arguments[-1]
    if operation in ("+", "-"):
        return f"{_binding(first, _SUM)} {operation} {_binding(last, _PRODUCT)}", _SUM
    if operation == "negative":
        return f"-{_binding(first, _PRODUCT)}", _SUM
    if operation == "*":
        right = _binding(last, _PRODUCT)
        sign = r"\cdot " if right[0].isdigit() or last.operation == "/" else r"\,"
        return _binding(first, _PRODUCT) + sign + right, _PRODUCT
    if operation == "^":
        base = _binding(first, _ATOM)
        return (base if len(base) == 1 else f"{{{base}}}") + f"^{{{_binding(last, _SUM)}}}", _POWER
    parts = [_binding(argument, _SUM) for argument in arguments]
    if operation == "/":
        return rf"\frac{{{parts[0]}}}{{{parts[1]}}}", _PRODUCT
    if operation in COMPARISONS:
        return rf"\mathbf{{1}}\{{{parts[0]} {_RELATIONS.get(operation, operation)} {parts[1]}\}}", _POWER
    if operation == "abs":
        return rf"\left|{parts[0]}\right|", _ATOM
    if operation == "gamma":
        return rf"\Gamma\left({parts[0]}\right)", _ATOM
    if operation == "sqrt":
        return rf"\sqrt{{{parts[0]}}}", _POWER
    return rf"\mathrm{{{operation}}}\left({', '.join(parts)}\right)", _ATOM
