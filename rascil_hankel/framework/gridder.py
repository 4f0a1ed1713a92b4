"""The framework's invert and predict."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.config import read_config
from rascil_hankel.core.machine import free_cores
from rascil_hankel.core.settings import Settings
from rascil_hankel.framework import components, datasets
from rascil_hankel.framework.datasets import Visibilities
from rascil_hankel.framework.planes import Group, each_group, plans
from rascil_hankel.framework.polarisation import conversion
from rascil_hankel.framework.weighted import converted, weighted_values
from rascil_hankel.kernels.phase import rotate
from rascil_hankel.methods import make_plan

_CALL_KEYWORDS = ("epsilon", "threads", "do_wstacking", "divide_by_n", "precision")
_NO_GCFCF = (
    "gcfcf is not used here, so any primary beam in it is left out. To keep it, use context "
    '"awprojection" with rascil_hankel.HankelGcfCf, or `rascil-hankel run --replace awprojection`'
)


class HankelWProjection(Settings):
    """A gridder with the interface, and the numbers, of the framework's "ng" context.

    It takes the arguments of `Settings`. As keywords of a call, `epsilon`, `threads`,
    `do_wstacking`, `divide_by_n` and `precision` override them; other keywords are ignored, because
    pipelines pass all of theirs to every function.
    """

    @classmethod
    def from_config(
        cls, path: str | os.PathLike[str] | None = None, **settings: Any
    ) -> "HankelWProjection":
        """From a TOML file, by default RASCIL_HANKEL_CONFIG's. `settings` override it."""
        return cls(**read_config(path) | settings)

    def invert(
        self, vis: Any, im: Any, dopsf: bool = False, normalise: bool = True, **kwargs: Any
    ) -> tuple[Any, Array]:
        """The dirty image or the PSF in a copy of `im`, and the sum of weights [chan, pol]."""
        settings, data = self._for_call(kwargs), Visibilities.of(vis)
        direction = datasets.image_direction(im, vis)
        matrix = conversion(data.correlations, datasets.polarisations(im), absent_is_zero=False)
        template = im["pixels"]
        settings = _for_result(template.dtype, settings)
        sumwt, dtype = np.zeros(template.shape[:2]), np.result_type(data.vis, template.dtype)
        pixels = np.zeros(template.shape, template.dtype)
        geometry = datasets.image_geometry(im)

        def weigh(plane: int, channels: Array, team: Team) -> Array:
            values, sumwt[plane] = weighted_values(data, channels, matrix, dtype, team, dopsf)
            if direction.any() and not dopsf:
                rotate(values, data.uvw_m, data.per_metre[channels], direction, values, team)
            return values

        def deliver(plane: int, images: Array) -> None:
            nonlocal pixels
            if dopsf:  # known exactly, and RASCIL's deconvolution demands it to six digits
                images[0, images.shape[1] // 2, images.shape[2] // 2] = sumwt[plane, 0]
            if (1, *images.shape) == pixels.shape and images.dtype == pixels.dtype:
                pixels = images[None]  # fresh memory is slow to touch
            divisors = np.where(sumwt[plane] > 0, sumwt[plane], np.inf)  # no weight gives zero
            for pol, image in enumerate(images):
                if normalise:
                    np.divide(image, divisors[pol], out=pixels[plane, pol])
                else:
                    pixels[plane, pol] = image

        def image_group(group: Group) -> None:
            with Team(group.plan.threads if group.plan.threads > 1 else 0) as team:
                values = [weigh(*plane, team) for plane in group.channels.items()]
            for plane, images in zip(group.channels, group.invert(values), strict=True):
                deliver(plane, images)

        each_group(image_group, data, im, geometry, settings)
        return datasets.copy_with(im, "pixels", pixels), sumwt

    def predict(self, vis: Any, model: Any, **kwargs: Any) -> Any:
        """The visibilities of `model`, in a copy of `vis`. Flags and weights play no part.

        The model is an Image, or a list of SkyComponents, which are taken as the framework's DFT
        takes them: as points, with the w-term and without 1 / n.
        """
        if model is None:
            return vis
        if (listed := components.listed(model)) is not None:
            return self._predict_components(vis, listed, self._for_call(kwargs))
        settings, data = self._for_call(kwargs), Visibilities.of(vis)
        direction = datasets.image_direction(model, vis)
        matrix = conversion(datasets.polarisations(model), data.correlations, absent_is_zero=True)
        pixels, settings = _real(model["pixels"].values), _for_result(data.vis.dtype, settings)
        result = np.zeros(data.vis.shape, data.vis.dtype)

        def predict_group(group: Group) -> None:
            nonlocal result
            predicted = group.predict(pixels, np.result_type(pixels, data.vis.real))
            for channels, values in zip(group.channels.values(), predicted, strict=True):
                values = converted(np.ascontiguousarray(values), matrix, group.plan.threads)
                if len(channels) == len(data.freq_hz):
                    result = values.astype(result.dtype, copy=False)
                else:
                    result[:, channels] = values

        each_group(predict_group, data, model, datasets.image_geometry(model), settings)
        if direction.any() and result.size:
            with Team(settings.threads or 1) as team:
                rotate(result, data.uvw_m, data.per_metre, -direction, result, team)
        return datasets.copy_with(
            vis, "vis", result.reshape(vis["vis"].shape), settings.threads or 1
        )

    def grid(self, vis: Any, griddata: Any) -> tuple[Any, Array]:
        """The weighted correlations on a copy of `griddata`, and the sum of weights.

        A GridData has no padding, so method "auto" uses "wp-hankel" with its defaults here.
        """
        settings, data = self._for_griddata(), Visibilities.of(vis)
        geometry = datasets.grid_geometry(griddata, data)
        pixels = np.zeros(griddata["pixels"].shape, griddata["pixels"].dtype)
        sumwt, identity = np.zeros(pixels.shape[:2]), np.eye(pixels.shape[1], dtype=complex)
        for plane, channels, plan in plans(data, griddata, geometry, settings):
            values, sumwt[plane] = weighted_values(data, channels, identity, complex, Team())
            pixels[plane] = plan.grid(values)
        return datasets.copy_with(griddata, "pixels", pixels), sumwt

    def degrid(self, vis: Any, griddata: Any) -> Any:
        """The visibilities on `griddata`, in a copy of `vis`."""
        settings, data = self._for_griddata(), Visibilities.of(vis)
        result = np.zeros(data.vis.shape, data.vis.dtype)
        for plane, channels, plan in plans(
            data, griddata, datasets.grid_geometry(griddata, data), settings
        ):
            result[:, channels] = plan.degrid(griddata["pixels"].values[plane])
        return datasets.copy_with(vis, "vis", result.reshape(vis["vis"].shape))

    def correction(self, im: Any) -> Any:
        """The `gcf` with which the framework's FFT functions finish `grid` and start `degrid`."""
        no_samples = np.zeros((0, 3)), np.zeros(0)
        plan: Any = make_plan(*no_samples, *datasets.image_geometry(im), self._for_griddata())
        pixels = np.broadcast_to(plan.correction(), im["pixels"].shape)
        return datasets.copy_with(im, "pixels", pixels.astype(im["pixels"].dtype, order="C"))

    def _predict_components(self, vis: Any, listed: list[Any], settings: Settings) -> Any:
        if settings.method != "auto":
            raise ValueError(f"components need method auto, not {settings.method}")
        if any(getattr(component, "shape", "Point") != "Point" for component in listed):
            warnings.warn("every component is taken as a point, as in the DFT", stacklevel=3)
        epsilon = _for_result(vis["vis"].dtype, settings).epsilon
        values = components.predict_components(vis, listed, epsilon, settings.threads)
        return datasets.copy_with(vis, "vis", values.astype(vis["vis"].dtype, copy=False))

    def _for_call(self, keywords: dict[str, Any]) -> Settings:
        given = {name: keywords[name] for name in _CALL_KEYWORDS if keywords.get(name) is not None}
        if keywords.get("gcfcf") is not None:
            warnings.warn(_NO_GCFCF, stacklevel=3)
        given = {name: _as_ng_takes(name, checks.scalar(value)) for name, value in given.items()}
        # Zero threads is ducc0's "any".
        given["threads"] = given.get("threads") or self.threads or free_cores()
        return replace(self, **given)

    def _for_griddata(self) -> Settings:
        changes: dict[str, Any] = {"method": "wp-hankel", "epsilon": None, "precision": None}
        return replace(self._for_call({}), **changes if self.method == "auto" else {})


def _as_ng_takes(name: str, value: Any) -> Any:
    if (
        name in ("do_wstacking", "divide_by_n")
        and isinstance(value, int | float)
        and value in (0, 1)
    ):
        return bool(value)
    return checks.nearest_accuracy(value) if name == "epsilon" else value


def _for_result(dtype: Any, settings: Settings) -> Settings:
    """No more accuracy is sought than a result of this type can hold."""
    if np.dtype(dtype).kind not in "fc":
        raise ValueError(f"the result takes the template's type, which cannot be {dtype}")
    if settings.method == "auto" and np.finfo(dtype).bits < 64:
        return replace(settings, epsilon=max(settings.epsilon, checks.SINGLE_PRECISION_EPSILON))
    return settings


def _real(pixels: Array) -> Array:
    if np.iscomplexobj(pixels) and pixels.imag.any():
        warnings.warn('the imaginary part of the model is left out, as in "ng"', stacklevel=3)
    return pixels.real
