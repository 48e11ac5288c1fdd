"""A finding gives the true reason."""

import convstudy as cs
from convstudy.model.assumptions import check


def test_a_finite_integral_is_not_blamed_for_a_lack_of_exponential_decay():
    kernel = cs.CustomKernel("(y>0)*(y<(1+lag)^(-1.5))")  # ∫∫G = ∫(1 + lag)^(−3/2) = 2
    findings = check(cs.Equation(kernel, cs.Gamma(), stationary=True), 1.0)
    assert [finding.name for finding in findings if finding.rules_out] == ["A5"]
    assert all("exponential" in finding.reason and "finite" not in finding.reason for finding in findings[4:])
