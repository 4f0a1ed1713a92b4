"""A stack's tiles share a ring of memory, which small jobs go round only if panels are narrowed."""

import numpy as np
import pytest
from reference import Problem, noise, relative_error

from rascil_hankel.tuned import layout


@pytest.fixture(autouse=True)
def narrow_panels(monkeypatch):
    monkeypatch.setattr(layout, "_PANEL_CELLS", 4096)


def goes_round(plan):
    stacks, panels = (layout := plan._pipeline.stacking.layout).stacks, layout.panels
    return any(np.bincount(panels.stack, np.diff(panels.begun)) > 2 * stacks["ring"])


@pytest.mark.parametrize(
    "case", [{}, {"fill": 2.5}, {"rows": 60}, {"centre": (0.1, 0.2)}, {"w_term": False}]
)
@pytest.mark.parametrize(("epsilon", "real"), [(1e-4, np.float32), (1e-9, np.float64)])
def test_any_image(rng, case, epsilon, real):
    problem = Problem.random(rng, (400, 300), **{"w": 1.0} | case)
    assert goes_round(problem.check(rng, epsilon, real))


def test_crowded_tiles_on_threads_and_planes(rng):
    problem = Problem.random(rng, (500, 200), rows=40_000, w=1.0)
    problem.uvw_m[::2] *= 0.01
    plan, (x, y) = problem.plan(threads=3), problem.pixels(rng, 40)
    vis, matrix = noise(rng, *problem.data_shape, 2), problem.matrix(x, y)
    model = np.zeros((2, *problem.shape))
    model[:, x, y] = rng.normal(size=(2, len(x)))
    assert goes_round(plan)
    assert relative_error(plan.invert(vis)[:, x, y], (vis.reshape(-1, 2).T @ matrix).real) <= 1e-4
    assert relative_error(plan.predict(model), matrix.conj() @ model[:, x, y].T) <= 1e-4
