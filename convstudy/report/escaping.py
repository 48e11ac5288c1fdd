"""Text that stays text in LaTeX and Markdown, unless it is marked as mathematics."""

import itertools
import re
import unicodedata

from pylatexenc.latexencode import RULE_REGEX, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from convstudy.formulas.typeset import Symbol, parts_of
from convstudy.report.labels import Math


def one_line(text: str) -> str:
    """`text` with each run of white space and control characters as one space."""
    return " ".join("".join(" " if unicodedata.category(sign) in ("Cc", "Cs") else sign for sign in text).split())


def code_point(sign: str) -> str:
    """What stands for a character that the font lacks."""
    return f"(U+{ord(sign):04X})"


def _digits(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _power_of_ten(match: re.Match[str]) -> str:
    factor = _digits(match[1] or "").replace("×", r"\times")
    return f"${factor}10^{{{_digits(match[2])}}}$"


# These are tried before pylatexenc's own table.
_RULES = [
    (r"(?<![\d.])(−?\d+(?:\.\d+)?×|×)?10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", _power_of_ten),
    ("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹ʳ]+", lambda match: f"$^{{{_digits(match[0])}}}$"),
    ("[₀-₉]+", lambda match: f"$_{{{_digits(match[0])}}}$"),
    # For other characters the table has commands that need further packages.
    ("[^ -~À-žΑ-ω−∞≤≥±·‖∫→≈≠–—…†’]|[ÐÞðþĄąĐđĘęĮįŉŊŋŲų]", lambda match: code_point(match[0])),
    # After a row's \\, a bracket or a star would be read as its argument. Two hyphens would become a dash.
    (r"[\[\]*]|-(?=-)", r"{\g<0>}"),
    # pylatexenc takes this from a text font that many installations have only as a bitmap.
    ("×", r"$\\times$"),
    ("→", r"$\\to$"),
    # The default font has other signs in the places of these.
    (r"\|", "$|$"),
    ("`", r"\\`{}"),
    ('"', r"\\texttt{\\char34}"),
]
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_REGEX, [(re.compile(pattern), new) for pattern, new in _RULES]),
        "defaults",
    ],
    unknown_char_policy=code_point,
    unknown_char_warning=False,
)


def latex(text: str) -> str:
    """`text` for pdflatex, with no package needed. A word of 25 letters or more may break after every 20."""
    return "".join(map(_latex, parts_of(text))).strip()


def _latex(text: str) -> str:
    if isinstance(text, Math | Symbol):
        return text.tex if isinstance(text, Symbol) else f"${text}$"
    if text == " = ":  # a line must not break between a symbol and its value
        return "~=~"
    pieces = re.findall(r".*?\S{20}(?=\S{5})|.+", _spaced(text))
    return r"\allowbreak{}".join(map(_ENCODER.unicode_to_latex, pieces))


def markdown(text: str) -> str:
    """`text` for a paragraph or a table's cell. A bracket is harmless unless a link's target follows it."""
    runs = itertools.groupby(parts_of(text), lambda part: isinstance(part, Math))
    return "".join("".join(map(_math, run)) if is_math else _plain("".join(run)) for is_math, run in runs).strip()


def _math(source: str) -> str:
    return "$" + source.replace(r"\|", r"\Vert{}").replace("|", r"\vert{}").replace("<", "< ") + "$"


def _plain(text: str) -> str:
    return re.sub(r"[\\`*_<>|$&~#]|(?<=\])[(\[:]", r"\\\g<0>", _spaced(text))


def _spaced(text: str) -> str:
    """`one_line`, but with a space at either end kept."""
    return one_line(f".{text}.")[1:-1]
