"""What must hold for every input. test_safety.py runs these again with bounds checks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Problem, adjointness_error, noise, relative_error

from rascil_hankel import Settings, make_plan

pytestmark = pytest.mark.filterwarnings("ignore::rascil_hankel.SupportWarning")


@st.composite
def problems(draw, centred=False):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sizes = st.one_of(st.integers(1, 70), st.sampled_from([1, 16, 17, 330]))
    field = draw(st.sampled_from([1e-3, 0.16, 0.2, 0.8, 2.2]))
    others = [(0.02, -0.01), (0.6, 0.75)] if field > 0.1 else [(0.02, -0.01)]
    return rng, Problem.random(
        rng,
        (draw(sizes), draw(sizes)),
        field=field,
        fill=draw(st.sampled_from([0, 0.05, 0.9, 40])),
        w=draw(st.sampled_from([0, 1, 30])),
        rows=draw(st.integers(1, 250)),
        aspect=draw(st.sampled_from([1, 0.4])),
        centre=draw(st.sampled_from([(0.0, 0.0)] * 2 + others * (not centred))),
        w_term=draw(st.sampled_from([True, True, False])),
    )


@given(problems(), st.sampled_from([1e-2, 1e-4, 1e-7]), st.sampled_from([(), (3,)]))
def test_predict_is_the_adjoint_of_invert(drawn, epsilon, planes):
    rng, problem = drawn
    plan = problem.plan(epsilon)
    rounding = 50 * np.finfo(plan.choices["precision"]).eps
    assert adjointness_error(plan, rng, problem, planes) < rounding


@given(
    problems(centred=True), st.sampled_from(["wp-hankel", "wp-fft", "wp-off"]), st.integers(1, 4)
)
def test_the_papers_methods_are_adjoint(drawn, method, oversampling):
    rng, problem = drawn
    planes = {} if method == "wp-off" else {"num_wplanes": 3}
    settings = Settings(method=method, max_support=9, oversampling=oversampling, **planes)
    plan = make_plan(problem.uvw_m, problem.freq_hz, problem.shape, problem.cell_rad, settings)
    assert adjointness_error(plan, rng, problem, (2,)) < 1e-12


@given(problems(), st.floats(-5, 5))
def test_linearity(drawn, factor):
    rng, problem = drawn
    plan, (a, b) = problem.plan(1e-7), noise(rng, 2, *problem.data_shape)
    assert np.allclose(
        plan.invert(a + factor * b), plan.invert(a) + factor * plan.invert(b), 0, 1e-9
    )
    a, b = rng.normal(size=(2, *problem.shape))
    assert np.allclose(
        plan.predict(a + factor * b), plan.predict(a) + factor * plan.predict(b), 0, 1e-9
    )


@given(problems())
def test_the_order_of_rows_does_not_matter(drawn):
    rng, problem = drawn
    vis, model = noise(rng, *problem.data_shape), rng.normal(size=problem.shape)
    before, order = problem.plan(1e-7), rng.permutation(len(vis))
    problem.uvw_m = problem.uvw_m[order]
    after = problem.plan(1e-7)
    assert relative_error(after.invert(vis[order]), before.invert(vis)) < 2e-7
    assert relative_error(after.predict(model), before.predict(model)[order]) < 2e-7


@given(problems())
def test_planes_in_one_pass_equal_separate_calls(drawn):
    rng, problem = drawn
    plan, vis = problem.plan(1e-7), noise(rng, *problem.data_shape, 4)
    weights = rng.uniform(-1, 1, vis.shape).clip(0)
    apart = [plan.invert(vis[..., plane], weights[..., plane]) for plane in range(4)]
    assert np.allclose(plan.invert(vis, weights), apart, 0, 1e-9)
    together = plan.predict(np.array(apart))
    assert np.allclose(together[..., 2], plan.predict(apart[2]), 1e-12, 1e-9)
