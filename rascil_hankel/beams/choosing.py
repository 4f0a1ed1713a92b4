"""The model of the beam that belongs to an observation."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rascil_hankel.beams import mwa
from rascil_hankel.beams.lofar import LofarBeam
from rascil_hankel.beams.meerkat import MeerkatBeam
from rascil_hankel.beams.model import BeamModel, UnknownBeamError
from rascil_hankel.beams.picture import PictureBeam
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.ms import pointing
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.observation import Observation

#: The first of each is the default.
_MODELS = {"LOFAR": ("hamaker", "lobes"), "MEERKAT": ("katbeam",), "MWA": ("fee", "analytic")}


class BeamChoice(NamedTuple):
    image: Path | None = None
    model: str | None = None
    mwa_path: Path | None = None
    is_differential: bool = False


def beam_of(observation: Observation, choice: BeamChoice) -> BeamModel:
    centre = np.radians([observation.centre.longitude_deg, observation.centre.latitude_deg])
    if choice.image:
        return PictureBeam(choice.image, centre)
    stated = observation.description.telescope.strip()
    if (telescope := stated.upper()) not in _MODELS:
        raise UnknownBeamError(
            f"{observation.path} is of the telescope '{stated}', whose beam is unknown: there are "
            "models for LOFAR, MeerKAT and the MWA, and any other needs an image of its beam"
        )
    models = _MODELS[telescope]
    if (model := (choice.model or models[0]).lower()) not in models:
        template = "{beam_model} is {}, but for {} it must be {}"
        raise UnknownBeamError(Message(template, choice.model, stated, " or ".join(models)))
    if telescope == "MEERKAT":
        if isinstance(observation, MeasurementSet):
            centre = pointing.field_direction(observation, "DELAY_DIR", default=centre)
        return MeerkatBeam(centre, np.concatenate([w.freq_hz for w in observation.windows]))
    if not isinstance(observation, MeasurementSet):
        raise ValueError(f"the beam of {stated} needs a Measurement Set, not {observation.path}")
    if telescope == "LOFAR":
        return LofarBeam(observation, model, choice.is_differential)
    coefficients = mwa.coefficient_file(choice.mwa_path) if model == "fee" else None
    return mwa.MwaBeam(pointing.mwa_delays(observation), coefficients)
