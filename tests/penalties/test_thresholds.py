import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefit.penalties.james_stein import JamesStein, smooth_james_stein
from sparsefit.penalties.power import (
    Power,
    subbotin_cutoff,
    subbotin_lam,
    subbotin_threshold,
)

quick = settings(derandomize=True, deadline=None, max_examples=150)
powers = st.sampled_from([0.0, 1.0, 2.0]) | st.floats(0.01, 2)


@quick
@given(st.floats(-10, 10), st.floats(0, 5), powers)
def test_subbotin_threshold_equals_brute_force(z, lam, nu):
    def objective(a):
        return (a - z) ** 2 / 2 + lam * (a != 0) * np.abs(a) ** nu

    found = subbotin_threshold([z], lam, nu)[0]
    assert objective(found) <= objective(np.linspace(0, z, 20_001)).min() + 1e-12


@pytest.mark.parametrize("nu", [0, 0.05, 0.5, 0.99, 1])
def test_cutoff_is_where_the_estimate_leaves_zero(nu):
    phi = subbotin_cutoff(1.7, nu)
    below, above = subbotin_threshold([phi * (1 - 1e-9), phi * (1 + 1e-9)], 1.7, nu)
    assert below == 0
    assert above == pytest.approx(phi * 2 * (1 - nu) / (2 - nu), abs=1e-7)  # the jump
    assert subbotin_lam(phi, nu) == pytest.approx(1.7)
    assert Power(nu).rule.gradient_sizes([1.7, 1e9], 9) == pytest.approx([phi, 9])


@quick
@given(st.floats(-200, 200), st.floats(0, 0.99), st.floats(1e-9, 0.3))
def test_the_cutoff_holds_at_every_scale(exponent, nu, margin):
    phi = 2.0**exponent
    near = [phi * (1 - margin), phi * (1 + margin)]
    below, above = subbotin_threshold(near, subbotin_lam(phi, nu), nu)
    assert below == 0 < above
    assert subbotin_threshold(near, 0, nu).tolist() == near


@quick
@given(st.floats(1.001, 1e6), st.floats(1, 8))
def test_smooth_penalty_has_the_james_stein_rule(z, s):
    def rule(z):
        return smooth_james_stein([z], 1.0, s) * z

    slope, bend = JamesStein(s).rule.slopes(np.ones(1), rule(z))
    assert slope == pytest.approx(z - rule(z), rel=1e-7)
    step = 1e-5 * (z - 1)
    derivative = (rule(z + step) - rule(z - step)) / (2 * step)
    assert 1 / (1 + bend) == pytest.approx(derivative, rel=1e-5)
