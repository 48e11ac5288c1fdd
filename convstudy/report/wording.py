"""The names of `study.wording`, until the figures and the page import them from there."""

from convstudy.study.wording import SHARP, SYMBOLS, TERMS, TheoryWords, counted, fitted, law, theory_words, verdict

__all__ = ["SHARP", "SYMBOLS", "TERMS", "TheoryWords", "counted", "fitted", "law", "theory_words", "verdict"]
