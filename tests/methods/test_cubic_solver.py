"""The subproblem solver, against the conditions that characterize a global minimizer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm

from agents.solvers.cubic import Eigen, cubic_shift, cubic_step, trust_region_step

scales = st.floats(-8, 8).map(lambda power: 10.0**power)
signed = st.one_of(st.sampled_from([0.0, 1.0, -1.0]), scales, scales.map(lambda x: -x))
examples = settings(max_examples=200)


@st.composite
def models(draw):
    """g and H, often singular, indefinite, with repeated eigenvalues, or in the hard case."""
    pairs = draw(st.lists(st.tuples(signed, signed), min_size=1, max_size=6))
    values, gamma = np.array(pairs).T
    gamma[values == values.min()] *= draw(st.sampled_from([1.0, 0.0, 1e-12, 1e-300]))
    basis = np.eye(len(values))
    if draw(st.booleans()):
        basis = np.linalg.qr(np.random.default_rng(len(values)).normal(size=basis.shape))[0]
    return basis @ gamma, (basis * values) @ basis.T


def assert_stationary(g, H, h, shift):
    scale = norm(H, 2) + shift
    assert norm(H @ h + shift * h + g) <= 1e-10 * (norm(g) + scale * norm(h)) + 1e-140
    assert np.linalg.eigvalsh(H)[0] + shift >= -1e-10 * scale


@examples
@given(models(), scales)
def test_the_cubic_step_is_the_global_minimizer(model, M):
    g, H = model
    h = cubic_step(g, Eigen.of(H), M)
    assert_stationary(g, H, h, M * norm(h) / 2)


@examples
@given(models(), scales)
def test_the_trust_region_step_is_the_global_minimizer(model, radius):
    g, H = model
    h = trust_region_step(g, Eigen.of(H), radius)
    assert norm(h) <= radius * (1 + 1e-10)
    inside = norm(h) < radius * (1 - 1e-10)
    assert_stationary(g, H, h, 0.0 if inside else max(-h @ (H @ h + g) / (h @ h), 0.0))


@examples
@given(models(), scales, st.one_of(st.just(0.0), scales))
def test_the_shift_matches_the_step_from_any_guess(model, M, guess):
    g, H = model
    eigen = Eigen.of(H)
    shift = cubic_shift(eigen.vectors.T @ g, eigen.values, M, guess)
    assert shift == pytest.approx(M * norm(cubic_step(g, eigen, M)) / 2, rel=1e-9, abs=1e-140)


def test_a_saddle_is_left_along_its_negative_curvature():
    eigen = Eigen.of(np.diag([2.0, -3.0]))
    assert np.abs(cubic_step(np.zeros(2), eigen, 4.0)) == pytest.approx([0, 1.5])
    assert np.abs(trust_region_step(np.zeros(2), eigen, 0.5)) == pytest.approx([0, 0.5])


def test_no_cubic_term_gives_newtons_step_with_the_pseudo_inverse():
    rng = np.random.default_rng(0)
    rows, g = rng.normal(size=(3, 5)), rng.normal(size=5)
    H = rows.T @ rows
    assert cubic_step(g, Eigen.of(H), 0.0) == pytest.approx(-np.linalg.pinv(H) @ g)


def test_an_infinite_constant_or_no_radius_gives_no_step():
    eigen = Eigen.of(np.diag([2.0, -3.0]))
    assert not cubic_step(np.ones(2), eigen, np.inf).any()
    assert not trust_region_step(np.ones(2), eigen, 0.0).any()


def test_nan_passes_through():
    broken = np.full((2, 2), np.nan)
    assert np.isnan(cubic_step(np.ones(2), Eigen.of(broken), 1.0)).all()
    assert np.isnan(cubic_step(broken[0], Eigen.of(np.eye(2)), 1.0)).all()
    assert np.isnan(trust_region_step(broken[0], Eigen.of(np.eye(2)), 1.0)).all()
