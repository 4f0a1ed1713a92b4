"""The visibilities of a FITS model, written into a Measurement Set."""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation

from rascil_hankel.arrays import Array
from rascil_hankel.imaging.dirty import batch_samples, plan_uvw
from rascil_hankel.imaging.stokes import to_correlations
from rascil_hankel.io.fits_image import SkyImage
from rascil_hankel.io.measurement_set import MeasurementSet
from rascil_hankel.io.observation import Window
from rascil_hankel.methods import make_plan
from rascil_hankel.settings import Settings

_CENTRE_TOLERANCE_PIXELS = 1e-3


def predict_into(
    ms: MeasurementSet, model: SkyImage, settings: Settings, advance: Callable[[int], Any]
) -> None:
    """A channel takes the model's nearest plane. Rows without coordinates get zero."""
    angles = (a for c in (ms.centre, model.phase_centre) for a in (c.ra_deg, c.dec_deg))
    offset = angular_separation(*map(np.radians, angles))
    if offset > _CENTRE_TOLERANCE_PIXELS * min(model.cell_rad):
        raise ValueError(
            f"the model's reference point lies {np.degrees(offset) * 3600:.3g} arcsec from the "
            "field's phase centre: regrid the model, or choose another --field"
        )
    if not np.isfinite(model.pixels).all():
        raise ValueError("the model holds NaN or infinity: set its blank pixels to zero")
    matrices = {w.number: to_correlations(model.polarisations, w.correlations) for w in ms.windows}
    geometry = model.pixels.shape[2:], model.cell_rad[::-1]
    centre = model.centre[1], -model.centre[0]

    def predict(window: Window, uvw_m: Array) -> Array:
        vis = np.zeros((len(uvw_m), len(window.freq_hz), len(window.correlations)), np.complex64)
        nearest = np.abs(window.freq_hz[:, None] - model.freq_hz).argmin(1)
        for plane in np.unique(nearest):
            freq_hz = window.freq_hz[nearest == plane]
            mask = np.broadcast_to(np.isfinite(uvw_m.sum(1))[:, None], (len(uvw_m), len(freq_hz)))
            plan = make_plan(
                plan_uvw(uvw_m), freq_hz, *geometry, settings, centre=centre, mask=mask
            )
            vis[:, nearest == plane] = plan.predict(model.pixels[plane]) @ matrices[window.number].T
        return vis

    ms.write_model(predict, batch_samples(geometry[0]), advance)
