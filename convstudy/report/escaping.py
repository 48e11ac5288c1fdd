"""Text that stays text in LaTeX and Markdown, unless it is marked as mathematics."""

import re
import unicodedata

from convstudy.report.labels import Math, Symbol

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\S+",
            r"""\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi \pi \rho
            \sigma \tau \upsilon \varphi \chi \psi \omega \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma \Phi \Psi
            \Omega""",
        ),
        strict=True,
    )
)
_SIGNS = {"×": r"\times", "−": "-", "∞": r"\infty", "≤": r"\leq", "≥": r"\geq", "±": r"\pm", "·": r"\cdot"}
_SIGNS |= {"‖": r"\|", "∫": r"\int", "→": r"\to", "≈": r"\approx", "≠": r"\neq", "<": "<", ">": ">", "|": "|"}
_LATEX = {
    **{sign: f"${{{command}}}$" for sign, command in (_GREEK | _SIGNS).items()},
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    # After a row's \\, a bracket or star would be read as its argument; the others form ligatures.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "-": "-{}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "–": "--{}",
    "—": "---{}",
    "…": r"\dots{}",
    "†": r"\dag{}",
    "’": "'",
    "ß": r"\ss{}",
    **{letter: letter for letter in "æÆœŒøØłŁ"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_SCRIPTS = re.compile("([⁻⁰¹²³⁴⁵⁶⁷⁸⁹ʳ]+)|([₀₁₂₃₄₅₆₇₈₉]+)|(.)")


def one_line(text: str) -> str:
    """`text` with each run of white space and control characters as one space."""
    return " ".join("".join(" " if unicodedata.category(sign) in ("Cc", "Cs") else sign for sign in text).split())


def code_point(sign: str) -> str:
    """What stands for a character that the font lacks."""
    return f"(U+{ord(sign):04X})"


def latex(text: str) -> str:
    """`text` for pdflatex, with no package needed."""
    if isinstance(text, Math | Symbol):
        return text.tex if isinstance(text, Symbol) else f"${text}$"
    pieces = re.split(r"(\S{20})(?=\S{5})", unicodedata.normalize("NFC", one_line(text)))
    # Every other piece is the start of a long word, which could not otherwise be broken.
    return "".join(_SCRIPTS.sub(_latex_piece, piece) + r"\allowbreak{}" * (k % 2) for k, piece in enumerate(pieces))


def markdown(text: str) -> str:
    """`text` for a paragraph or a table's cell. A bracket is harmless unless a link's target follows it."""
    if isinstance(text, Math):
        return "$" + text.replace(r"\|", r"\Vert{}").replace("|", r"\vert{}").replace("<", "< ") + "$"
    return re.sub(r"[\\`*_<>|$&~#]|(?<=\])[(\[:]", r"\\\g<0>", one_line(text))


def _latex_piece(match: re.Match[str]) -> str:
    raised, lowered, sign = match.groups()
    if sign is None:
        digits = unicodedata.normalize("NFKC", raised or lowered).replace("−", "-")
        return f"${'^' if raised else '_'}{{{digits}}}$"
    if sign in _LATEX or sign.isascii():
        return _LATEX.get(sign, sign)
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return code_point(sign)
