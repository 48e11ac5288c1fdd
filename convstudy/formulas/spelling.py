"""Translates a formula as it is written on paper, or in NumPy, MATLAB, R or Mathematica, to Python's syntax."""

import keyword
import re
from collections.abc import Callable

_SIGNS = {"^": "**", "−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_WORDS = {"π": " pi ", "√": " sqrt", "Γ": " gamma"}
_BRACKETS = {"[": "(", "]": ")", "{": "(", "}": ")"}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_MODULE = re.compile(r"(?<![\w.])((np|numpy|jnp|math|torch|sympy|sp|scipy|special)\.)+(?=[A-Za-z])")
_NUMBER = r"0[xXoObB][\da-fA-F_]+|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d[\d_]*)?"
_TOKEN = re.compile(rf"(\s*)({_NUMBER}|[A-Za-z_]\w*|\*\*|[<>=!]=|\S)", re.ASCII)
_LOGIC = "a condition is 1 or 0, so write 'and' as (y>0)*(y<1), and 'or' as max(y<0, y>1)"
_LONE_BAR = f"a bar has no partner, as in |y|. Note that {_LOGIC}"


class Misspelt(ValueError):
    """What is wrong with a formula's spelling, and how to write it."""


def as_python(text: str, is_value: Callable[[str], bool]) -> str:
    """Respell a formula. `is_value` tells a variable or a constant from a function."""
    source = " ".join(text.split())
    if head := re.match(r"(lambda [\w ,]+:|@\([\w ,]+\)|function ?\([\w ,]+\)|\w+(\([\w ,]+\))? ?(=(?!=)|->))", source):
        raise Misspelt(f"give only the formula, without {head[0]!r}")
    if "\\frac" in source:
        raise Misspelt("write a fraction as (a)/(b)")
    source = re.sub(r"[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({power[0].translate(_RAISED)})", source)
    source = re.sub(r"\\(left|right|,)|\\(?=[A-Za-z])", " ", re.sub(r"\\(cdot|times)\b", "*", source))
    if re.search(r"sqrt ?\[[^\]]*\] ?\{", source):
        raise Misspelt("write the n-th root as y^(1/n)")
    if re.search(r"√ ?([\d.]+[^\W\d]|[\w.]+ ?(\^|\*\*))", source):
        raise Misspelt("it is not clear where the root ends. Use brackets, as in sqrt(2*y) or sqrt(2)*y")
    source = re.sub(r"√ ?(\w+(\.\d+)?)", r"√(\1)", source)
    # The point of 2.*y belongs to the number, which comes to the same.
    source = re.sub(r"(?<=[\w)\] ])\.(?=[*/^])", "", _MODULE.sub("", source)).replace("~=", "!=")
    if not _brackets_match(source):
        raise Misspelt("its brackets do not match. Close every bracket")
    tokens = _TOKEN.findall(source.translate(str.maketrans(_SIGNS | _WORDS | _BRACKETS)))
    return "".join(_with_products(_with_abs(tokens), is_value)).strip()


def _brackets_match(source: str) -> bool:
    brackets = re.sub(r"[^()\[\]{}]", "", source)
    while (rest := re.sub(r"\(\)|\[\]|\{\}", "", brackets)) != brackets:
        brackets = rest
    return not brackets


def _is_operand(token: str) -> bool:
    return bool(re.match(r"\w|\.\d", token)) and not keyword.iskeyword(token)


def _with_abs(tokens: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Turn |y| into abs(y), in pairs (space, token). A bar closes after a value, if one is open in its bracket."""
    result: list[tuple[str, str]] = []
    opened = ["("]
    could_be_or = 0  # the depth of the outermost open bar that follows a value
    for gap, token in tokens:
        after_value = bool(result) and (_is_operand(result[-1][1]) or result[-1][1] == ")")
        if token in ("&", "and", "or") or (could_be_or and token in ("<", ">", "<=", ">=", "==", "!=")):
            raise Misspelt(_LOGIC)
        if token == "|" and not (after_value and opened[-1] == "|"):
            result += [(gap, "abs"), ("", "(")]
            opened.append("|")
            if after_value and not could_be_or:
                could_be_or = len(opened)
            continue
        if token == "(":
            opened.append("(")
        elif token in ("|", ")") and opened.pop() != {"|": "|", ")": "("}[token]:
            raise Misspelt(_LONE_BAR)
        if could_be_or > len(opened):
            could_be_or = 0
        result.append((gap, ")" if token == "|" else token))
    if len(opened) > 1:
        raise Misspelt(_LONE_BAR)
    return result


def _with_products(tokens: list[tuple[str, str]], is_value: Callable[[str], bool]) -> list[str]:
    """Put * between factors that stand side by side, unless people read that in two ways, as they do 1/2y."""
    result: list[str] = []
    last_signs = [""]  # for each open bracket, the last * / or ** of the term so far
    words = ["(", *(token for _, token in tokens), ""]
    for (gap, token), before, after in zip(tokens, words, words[2:], strict=False):
        is_function = before[0].isalpha() and _is_operand(before) and not is_value(before)
        after_value = (_is_operand(before) or before == ")") and not is_function
        if is_function and (_is_operand(token) or (token == "**" and "(" in words[len(result) + 3 :][:1])):
            raise Misspelt(f"if {before} is a function, write {before}(y), and {before}(y)^2 for its square")
        if after_value and (_is_operand(token) or token == "("):
            _refuse_unclear_product(before, gap, token, after, last_signs[-1])
            token, last_signs[-1] = f"*{token}", "*"
        if token.endswith("("):
            last_signs.append("")
        elif token == ")":
            last_signs.pop()
        elif token in ("*", "/") or (token == "**" and last_signs[-1] != "/"):
            last_signs[-1] = token
        elif after_value and token[0] != "*":
            last_signs[-1] = ""
        result.append(gap + token)
    return result


def _refuse_unclear_product(before: str, gap: str, token: str, after: str, last_sign: str) -> None:
    if not (token[0].isalpha() or token == "(") or (before[-1].isdigit() and token in ("e", "E") and after != "**"):
        raise Misspelt(
            f"{before}{gap}{token} is neither a number nor a product. Write 1e4 for 10000, and * to multiply"
        )
    if before[0].isalpha() and before.lower() != "pi" and token == "(":
        raise Misspelt(f"{before} takes no brackets. Write {before}*(...) for a product, and x1, x2, … for coordinates")
    if last_sign == "/" or (last_sign == "**" and not gap and before != ")"):
        both = "1/(2*y) or (1/2)*y" if last_sign == "/" else "e^(2*y) or (e^2)*y"
        raise Misspelt(f"the product before {token!r} can be read in two ways. Use * and brackets, as in {both}")
