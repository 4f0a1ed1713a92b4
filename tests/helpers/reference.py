"""The direct Fourier sum, which judges every result, and random problems to put to it."""

from dataclasses import dataclass

import numpy as np

from rascil_hankel import Plan

C = 299_792_458.0


def relative_error(got, want):
    return np.linalg.norm(np.ravel(got) - np.ravel(want)) / np.linalg.norm(want)


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def fourier_matrix(uvw_m, freq_hz, l, m, w_term=True, divide_by_n=True):
    """exp(+2 pi i (ul + vm + w(n - 1))) / n as [sample, pixel]; zero off the sky."""
    squares = (l * l + m * m) * w_term
    on_sky = squares < 1
    n = np.sqrt(1 - squares * on_sky)
    uvw = (uvw_m[:, None] * (np.asarray(freq_hz)[:, None] / C)).reshape(-1, 3)
    turns = uvw @ np.array([l, m, -squares / (1 + n)])
    return np.exp(2j * np.pi * (turns - np.rint(turns))) * on_sky / (n if divide_by_n else 1)


@dataclass
class Problem:
    uvw_m: np.ndarray
    freq_hz: np.ndarray
    shape: tuple
    cell_rad: tuple
    centre: tuple = (0.0, 0.0)
    w_term: bool = True

    @classmethod
    def random(cls, rng, shape=(48, 48), field=0.3, fill=0.8, w=8.0, rows=400, aspect=1.0, **rest):
        """`fill` is the longest u over the Nyquist limit, and `w` the largest |w| field^2."""
        cell = np.array([1, aspect]) * field / max(shape[0], shape[1] * aspect)
        uvw = rng.uniform(-1, 1, (rows, 3)) * [*(fill / 2 / cell), w / field**2]
        return cls(uvw, C * np.array([0.9, 1.0, 0.97]), shape, tuple(cell), **rest)

    @property
    def data_shape(self):
        return len(self.uvw_m), len(self.freq_hz)

    def plan(self, epsilon=1e-4, **options):
        options |= {"epsilon": epsilon, "centre": self.centre, "w_term": self.w_term}
        return Plan(self.uvw_m, self.freq_hz, self.shape, self.cell_rad, **options)

    def matrix(self, x, y, divide_by_n=True):
        l, m = (
            centre + (index - size // 2) * cell
            for centre, index, size, cell in zip(
                self.centre, (x, y), self.shape, self.cell_rad, strict=True
            )
        )
        return fourier_matrix(self.uvw_m, self.freq_hz, l, m, self.w_term, divide_by_n)

    def pixels(self, rng, count=700):
        """A random choice, or all of a small image."""
        total = self.shape[0] * self.shape[1]
        return np.divmod(rng.choice(total, min(count, total), replace=False), self.shape[1])

    def image(self, vis, divide_by_n=True):
        x, y = np.indices(self.shape).reshape(2, -1)
        return (vis.ravel() @ self.matrix(x, y, divide_by_n)).real.reshape(self.shape)

    def check(self, rng, epsilon, real=np.float64, **options):
        """Both directions within epsilon, and the corners within ten times that."""
        plan, (x, y) = self.plan(epsilon, **options), self.pixels(rng)
        vis = noise(rng, *self.data_shape).astype(np.result_type(real, np.complex64))
        matrix, image = self.matrix(x, y), plan.invert(vis)
        want = (vis.ravel() @ matrix).real
        assert image.dtype == real
        assert relative_error(image[x, y], want) <= epsilon

        corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * (np.array(self.shape)[:, None] - 1)
        at_corners = image[tuple(corners)] - (vis.ravel() @ self.matrix(*corners)).real
        assert np.abs(at_corners).max() <= 10 * epsilon * np.sqrt(np.mean(want**2))

        model = np.zeros(self.shape, real)
        model[x, y] = rng.normal(size=len(x))
        assert relative_error(plan.predict(model), matrix.conj() @ model[x, y]) <= epsilon
        return plan


def adjointness_error(plan, rng, problem, planes=()):
    vis, weights = noise(rng, *problem.data_shape, *planes), rng.random(problem.data_shape)
    model = rng.normal(size=(*planes, *problem.shape))
    image, predicted = plan.invert(vis, weights), plan.predict(model, weights)
    scale = np.linalg.norm(image) * np.linalg.norm(model) + np.linalg.norm(
        predicted
    ) * np.linalg.norm(vis)
    return abs(np.vdot(image, model) - np.vdot(predicted, vis).real) / (scale or 1)
