"""Our minor cycle on plain arrays, judged by the true sky. The major cycle is a convolution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from rascil_hankel.cleaners.minor.major import Deconvolution, Problem
from rascil_hankel.cleaners.minor.rules import CleanRules, Ending
from rascil_hankel.cleaners.minor.smoothing import Pyramid, paint, step_for
from rascil_hankel.compiled.threads import Team

NOISE = 1e-3
TO_THE_NOISE = {"auto_mask": 5, "auto_threshold": 1}


def observe(rng, sky, taper=1.5, allowed=None):
    """`sky` is [band, polarisation, y, x]. A higher taper is more like natural weighting."""
    bands, pols, height, width = sky.shape
    lengths = 0.2 * rng.random(1500) ** taper
    fringes = lengths * np.exp(2j * np.pi * rng.random(1500))
    freq = np.linspace(1, 1.2, bands)
    psfs, noises, powers = [], [], []
    for factor, planes in zip(freq, sky, strict=True):
        along_y = np.exp(
            2j * np.pi * factor * np.outer(np.arange(1 - height, height), fringes.imag)
        )
        along_x = np.exp(2j * np.pi * factor * np.outer(fringes.real, np.arange(1 - width, width)))
        psfs.append((along_y @ along_x).real / 1500)
        errors = NOISE * (rng.normal(size=(pols, 1, 1500, 2)) @ [1, 1j]) / 1500**0.5
        noises.append(((along_y[:height] * errors) @ along_x[:, :width]).real)
        for plane, error in zip(planes, errors, strict=True):
            vis = np.einsum(
                "yk,yx,kx->k",
                along_y[:height].conj(),
                plane,
                along_x[:, :width].conj(),
                optimize=True,
            )
            powers.append(np.mean(np.abs(vis + 1500 * error) ** 2))

    def normal(model, pols=None):
        for band, psf in enumerate(psfs):
            yield band, signal.fftconvolve(model[band], psf[None], "same", axes=(1, 2))

    top, left = (height - 1) // 2, (width - 1) // 2
    return Problem(
        dirty=[np.float32(image + noises[band]) for band, image in normal(sky)],
        psf=[np.float32([psf[top : top + height, left : left + width]] * pols) for psf in psfs],
        weights=np.ones((bands, pols)),
        freq_hz=freq * 1e8,
        beam_pixels=4.0,
        normal=normal,
        power=np.reshape(powers, (bands, pols)),
        variance=np.reshape(powers, (bands, pols)) / 3000,
        allowed=allowed,
    )


def cleaned(problem, **rules):
    clean = Deconvolution(problem, CleanRules(**rules), Team())
    list(clean.cycles())
    return clean


def points(shape, *sources, bands=1, pols=1):
    sky = np.zeros((bands, pols, *shape))
    for y, x, flux in sources:
        sky[..., y, x] += flux
    return sky


def blurred(image):
    return ndimage.gaussian_filter(np.squeeze(image), 2.5, mode="constant") * 2 * np.pi * 2.5**2


@given(
    st.integers(0, 999),
    st.tuples(st.integers(60, 141), st.integers(60, 141)),
    st.sampled_from([0.7, 1.5]),
    st.sampled_from([0.05, 1.0, -1.0, 300.0]),
    st.booleans(),
)
def test_any_sky_is_cleaned_to_the_noise(seed, shape, taper, flux, is_extended):
    rng = np.random.default_rng(seed)
    sky = points(shape, (1, shape[1] - 2, flux), (*rng.integers(8, 50, 2), -flux / 2))
    if is_extended:
        flux = min(flux, 1)
        y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
        sky += flux / 30 * np.exp(-(y**2) / 60 - x**2 / 25)
    # A source that fills the image sets its apparent noise, so that needs a threshold in flux.
    rules = {"multiscale": True, "threshold": 3.5 * NOISE} if is_extended else TO_THE_NOISE
    clean = cleaned(observe(rng, sky, taper), **rules)
    assert clean.verdict()[0].ending is Ending.CONVERGED
    if is_extended:
        assert np.abs(clean.residual).max() < 3.5 * NOISE
    else:
        assert clean.residual.std() < 1.3 * NOISE and np.abs(clean.residual).max() < 6.5 * NOISE
    assert np.abs(blurred(clean.model - sky)).max() < 12 * NOISE + 0.03 * np.abs(sky).max()


@pytest.mark.parametrize(
    ("sigma", "origin"), [(0.8, (0, 0)), (3.3, (0, 0)), (13, (0, 0)), (9, (75, 83))]
)
def test_a_pyramid_gives_the_gaussian(rng, sigma, origin):
    image, step = np.pad(np.float32(rng.normal(size=(51, 66))), 50), step_for(sigma, 1.5)
    want = ndimage.gaussian_filter(image, sigma, mode="constant", truncate=6)
    got = Pyramid(image, Team(), origin).smoothed(sigma, step)
    assert (
        np.abs(got - want[origin[0] % step :: step, origin[1] % step :: step]).max()
        < 1e-3 * want.max()
    )
    painted = np.zeros(image.shape, np.float32)
    paint(painted, sigma, np.argwhere(image), image[image != 0])
    assert np.abs(painted - want).max() < 1e-3 * want.max()


def test_each_iteration_takes_the_gain(rng):
    clean = cleaned(observe(rng, points((64, 64), (20, 30, 10))), niter=3, gain=0.2)
    assert clean.model[0, 0, 20, 30] == pytest.approx(10 * (1 - 0.8**3), 1e-3)
    assert clean.verdict()[0].ending is Ending.NITER


def test_within_an_automatic_mask_the_mgain_counts_twice_until_the_last_cycle(rng):
    sky = points((64, 64), (20, 30, 10))
    clean = cleaned(observe(rng, sky), nmiter=2, mgain=0.5, gain=0.02, auto_mask=5)
    assert clean.residual.max() == pytest.approx(10 * 0.25 * 0.5, 0.05)


def test_each_major_cycle_takes_the_mgain(rng):
    clean = cleaned(observe(rng, points((64, 64), (20, 30, 10))), nmiter=2, mgain=0.5, gain=0.02)
    assert clean.residual.max() == pytest.approx(2.5, 0.05)
    assert clean.verdict()[0].ending is Ending.NMITER


@pytest.mark.parametrize(
    "join", [{}, {"squared_channel_joining": True, "join_polarizations": True}]
)
def test_rotating_polarisation_needs_a_sum_of_squares(rng, join):
    sky, angles = points((64, 64), bands=8, pols=2), np.arange(8) * np.pi / 4
    sky[..., 30, 20] = np.stack([np.cos(angles), np.sin(angles)], 1)
    clean = cleaned(observe(rng, sky), threshold=0.2 if not join else 0.01, **join)
    assert clean.verdict()[0].ending is (Ending.CONVERGED if join else Ending.PLANE_LEFT)
    assert (np.abs(clean.model - sky).max() < 0.02) == bool(join)


def test_joined_polarisations_share_their_places(rng):
    sky = points((64, 64), bands=2, pols=2)
    sky[..., 30, 20] = [[1, 0.02], [1, -0.02]]
    clean = cleaned(observe(rng, sky), threshold=0.03, join_polarizations=True)
    assert clean.model[..., 30, 20] == pytest.approx(sky[..., 30, 20] * 0.97, abs=0.006)


def test_a_fit_gives_polynomials(rng):
    sky = points((64, 64), (30, 20, 1), bands=6) * np.linspace(1, 2, 6)[:, None, None, None]
    clean = cleaned(observe(rng, sky), fit_spectral_pol=2, **TO_THE_NOISE)
    assert np.abs(np.diff(clean.model, 2, axis=0)).max() < 1e-5
    assert np.abs(clean.model - sky).max() < 0.01
    flat = cleaned(observe(rng, sky), fit_spectral_pol=1, threshold=0.01)
    assert flat.verdict()[0].ending is Ending.FIT_LEFT


@pytest.mark.parametrize(
    ("rule", "ending", "fluxes"),
    [
        ({"negative": False}, Ending.NEGATIVE_LEFT, [1, 0]),
        ({"stop_negative": True}, Ending.NEGATIVE_FOUND, [0.5, 0]),
        ({"auto_mask": 5, "threshold": 1e-4}, Ending.NOISE_REACHED, [1, -0.5]),
        ({"auto_mask": 50, "threshold": 3.1e-3}, Ending.MASK_REACHED, [0, 0]),
    ],
)
def test_it_says_what_is_left(rng, rule, ending, fluxes):
    clean = cleaned(
        observe(rng, points((90, 90), (20, 20, 1), (70, 60, -0.5)), 0.7),
        **{"threshold": 0.08} | rule,
    )
    assert clean.verdict()[0].ending is ending and clean.verdict()[0].remedy
    assert clean.model[0, 0, [20, 70], [20, 60]] == pytest.approx(fluxes, abs=0.1)


def test_only_the_scales_that_are_given(rng):
    y, x = np.indices((128, 128)) - 64
    problem = observe(rng, np.exp(-(y**2 + x**2) / 80)[None, None] / 50)
    rules = {"multiscale": True, "threshold": 0.02}
    assert set(cleaned(problem, multiscale_scales=(0, 24), **rules).components().sigmas) <= {0, 4.5}
    assert set(cleaned(problem, multiscale_max_scales=2, **rules).components().sigmas) <= {0, 3}
    widths = [
        cleaned(problem, multiscale_scale_bias=bias, **rules).components().sigmas.mean()
        for bias in (0.4, 0.9)
    ]
    assert widths[0] > widths[1]


def test_a_local_rms_spares_a_noisy_corner(rng):
    problem = observe(rng, points((200, 200), (170, 170, 0.02)), 0.7)
    problem.dirty[0][:, :70, :70] += 0.01 * observe(rng, points((70, 70)), 0.7).dirty[0] / NOISE
    for local_rms in False, True:
        clean = cleaned(
            problem, auto_threshold=6, local_rms=local_rms, local_rms_window=8, niter=2000
        )
        assert clean.model[..., :70, :70].any() != local_rms
    assert clean.model[0, 0, 168:173, 168:173].sum() > 0.008
