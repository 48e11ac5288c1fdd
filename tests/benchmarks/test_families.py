"""The benchmark of every command and family gives each call the atoms that it claims, and stops a slow one."""

from dataclasses import replace

import pytest

import convstudy as cs
from benchmarks import families


@pytest.mark.parametrize("name", ["heat, square", "gamma", "LePage", "stationary"])
def test_a_case_has_the_jumps_of_its_size(name):
    case = families.draw(name, families.FAMILIES[name], "run", "large", False, [1])
    study = eval(case.study, {each: getattr(cs, each) for each in cs.__all__})
    assert study.checked.work.jumps == pytest.approx(families.SIZES["large"].atoms, rel=0.02)


def test_a_call_that_never_ends_is_stopped():
    case = families.draw("plain", families.Family(), "plan", "tiny", False, [1])
    assert families.measure(replace(case, study="sum(k for k in range(10**12))"), cap=0.01).capped
