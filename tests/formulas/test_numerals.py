import contextlib
import math
from decimal import Decimal

import pytest
from hypothesis import given, settings, strategies as st

from convstudy.config.catalogue import plain_keys
from convstudy.config.values import read_value
from convstudy.formulas.numerals import read_number, read_range
from convstudy.refusal import InputError

quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)


@quick
@given(finite, st.sampled_from(["{!r}", "{:.17e}", "{:.17G}", " {:+.17g} "]))
def test_a_float_reads_back_exactly(value, spelling):
    assert float(read_number("key", spelling.format(value))) == value


@quick
@given(st.integers(0, 2**80), st.integers(0, 3))
def test_digits_are_an_exact_integer_in_base_ten(value, zeros):
    read = read_number("key", "0" * zeros + str(value))
    assert read == value
    assert isinstance(read, int)


@quick
@given(st.integers(1, 999), st.integers(1, 999), st.integers(-40, 40))
def test_fractions_and_powers(top, bottom, exponent):
    assert read_number("key", f"{top}/{bottom}") == top / bottom
    assert read_number("key", f"2^{exponent}") == read_number("key", f"2**{exponent}") == math.ldexp(1, exponent)


@quick
@given(st.lists(finite, min_size=1, max_size=6), st.sampled_from([",", ", ", " , "]))
def test_a_list_reads_back_exactly(numbers, comma):
    assert read_value(plain_keys()["levels.eps"], f"[{comma.join(map(repr, numbers))}]") == numbers


@quick
@given(st.lists(st.integers(1, 999), min_size=2, max_size=5), st.sampled_from([", ", ";", "; "]))
def test_a_list_with_decimal_commas_is_refused(thousandths, separator):
    text = separator.join(str(value / 1000).replace(".", ",") for value in thousandths)
    with pytest.raises(InputError, match="decimal point"):
        read_value(plain_keys()["levels.eps"], f"[{text}]")


@pytest.mark.slow
@quick
@given(st.text("0123456789.,eE+-*/^()[] n'_", max_size=14) | st.text(max_size=8))
def test_any_text_gives_finite_numbers_or_a_refusal(text):
    def flat(value):
        return [leaf for item in value for leaf in flat(item)] if isinstance(value, list) else [value]

    with contextlib.suppress(InputError):
        assert all(math.isfinite(number) for number in flat(read_value(plain_keys()["p"], text)))


@quick
@given(st.integers(-50, 50), st.integers(1, 20), st.integers(1, 12))
def test_a_range_steps_in_decimals(start, step, count):
    arguments = [str(Decimal(value) / 100) for value in (start, start + step * count, step)]
    assert read_range("key", arguments) == [(start + step * index) / 100 for index in range(count)]


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1e-999", "9**9**9", "0,5", "1/0", "", "ten", "1 000"])
def test_what_is_no_finite_number_is_refused_by_name(text):
    with pytest.raises(InputError, match="horizon"):
        read_number("horizon", text)


@pytest.mark.parametrize("text", ["range(0,1,0)", "range(1,0)", "range(0,1,1e-300)", "linspace(0,1,1e15)"])
def test_empty_and_endless_ranges_are_refused(text):
    with pytest.raises(InputError, match=r"levels\.radius"):
        read_value(plain_keys()["levels.radius"], text)
