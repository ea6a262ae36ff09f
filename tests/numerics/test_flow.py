"""The full system's flow against exact solutions."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import odeint
from scipy.linalg import expm

from nairm_cli.errors import SolveError
from nairm_cli.numerics.flow import Flow, carry_frame
from nairm_cli.numerics.qr import orthonormal

STIFF = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [1e7, 0.0, -1e7]])
START = np.array([0.0, 1.0, 0.0, 1.0])


def stiff_flow(anchor, t_end, form=np.asarray):
    return Flow(lambda t, u: STIFF @ u, lambda t, u: form(STIFF), anchor, t_end, (1e-9, 1e-11))


def test_a_dip_below_zero_between_two_steps_is_kept():
    def f(t, u):
        return 2 * (t - 1.1) + 0 * u

    flow = Flow(f, lambda t, u: sparse.csc_matrix((1, 1)), np.array([0, 1.2099]), 9.0, (1e-8, 1e-8))
    assert flow.at(1.1) == pytest.approx(-1e-4, abs=1e-7)


def test_a_stiff_variable_that_follows_a_forcing_is_right_between_the_steps():
    def f(t, u):
        return -1e5 * (u - np.sin(t)) + np.cos(t)

    flow = Flow(f, lambda t, u: sparse.csc_matrix([[-1e5]]), np.zeros(2), 30.0, (1e-6, 1e-6))
    times = np.linspace(0, 30, 301)
    np.testing.assert_allclose(flow.through(times)[:, 0], np.sin(times), atol=2e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
def test_a_stiff_system_is_followed_with_a_dense_or_sparse_jacobian(form):
    flow = stiff_flow(START, 3.0, form)
    for t in (1.0, 0.5, 3.0):
        np.testing.assert_allclose(flow.at(t), [np.cos(t), np.sin(t), np.cos(t)], atol=3e-7)


def test_a_flow_taken_up_at_its_anchor_gives_the_same_numbers():
    flow = stiff_flow(START, 200.0)
    flow.at(120.0, forget=True)
    anchor = flow.anchor(120.0)
    assert 0 < anchor[0] <= 120
    assert np.array_equal(stiff_flow(anchor, 200.0).at(199.0), flow.at(199.0))


def test_a_solution_is_given_up_to_its_blow_up_and_no_further():
    flow = Flow(lambda t, u: u**2, lambda t, u: np.diag(2 * u), np.array([0.0, 1.0]), 2.0, (1e-10, 1e-10))
    assert flow.at(0.9) == pytest.approx(10, rel=1e-7)
    with pytest.raises(SolveError, match="beyond t = 1: it blows up"):
        flow.at(1.5)


@pytest.mark.parametrize("form", [np.array, lambda stack: [sparse.csc_matrix(J) for J in stack]])
def test_a_frame_is_carried_through_many_turns_in_one_call(form):
    first = orthonormal(np.random.default_rng(0).normal(size=(3, 2)))
    found = carry_frame(lambda times: form([STIFF] * len(times)), first, 0.0, 20.0)
    np.testing.assert_allclose(found, orthonormal(expm(20 * STIFF) @ first), atol=1e-5)


def scalar_flow(f, slope, u, t_end, breaks=None):
    jac = lambda t, u: np.array([[slope(u[0])]])  # noqa: E731
    return Flow(f, jac, np.array([0.0, u]), t_end, (1e-10, 1e-12), breaks=breaks)


@pytest.mark.parametrize("rate", [0.1, 1e4])
@pytest.mark.parametrize("closed", [np.less, np.less_equal])
def test_a_pulse_between_breaks_is_met_whichever_side_its_edges_belong_to(rate, closed):
    on, off = 50.1, 50.1 + 1e-3
    f = lambda t, u: -rate * u + 1e3 * (closed(on, t) and closed(t, off))  # noqa: E731
    flow = scalar_flow(f, lambda u: -rate, 0.0, 60.0, np.array([on, off, np.nextafter(off, 60)]))
    peak = -1e3 * np.expm1(-rate * (off - on)) / rate
    assert flow.at(off) == pytest.approx(peak, rel=1e-8)
    assert flow.at(60.0) == pytest.approx(peak * np.exp(-rate * (60 - off)), rel=1e-8, abs=1e-11)


def test_a_trial_step_out_of_the_domain_does_not_end_the_solution():
    flow = scalar_flow(lambda t, u: -np.sqrt(u), lambda h: -0.5 / np.sqrt(h), 1.0, 3.0)
    assert flow.at(1.9999) == pytest.approx((1 - 1.9999 / 2) ** 2, abs=1e-10)
    assert flow.at(3.0) == 0


def test_a_model_may_call_odeint():
    def f(t, u):
        return -u * odeint(lambda y, s: -y, [1.0], [0, 1], rtol=1e-12, atol=1e-12)[-1]

    assert scalar_flow(f, lambda u: -1 / np.e, 1.0, 2.0).at(2.0) == pytest.approx(np.exp(-2 / np.e), rel=1e-8)


def test_memory_does_not_grow_with_the_legs():
    d, legs = 200, 20
    stiff = np.diag(-np.geomspace(1, 1e4, d))
    anchor, breaks = np.zeros(d + 1), np.arange(1.0, legs)
    flow = Flow(lambda t, u: stiff @ u, lambda t, u: stiff, anchor, legs, (1e-3, 1e-3), breaks=breaks)
    flow.at(1.0)
    tracemalloc.start()
    flow.at(legs, forget=True)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 8 * d * d
