"""Seeded arrays of antennas, skies seen by them, and a clean's distance from those skies."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from reference import C, noise
from skies import source_sum

from rascil_hankel import imaging

LATITUDE_RAD = np.radians(40)
DECLINATION_RAD = np.radians(55)


def track_m(rng, antennas, hours, times):
    """The uvw of a random array about a kilometre across, and each row's two antennas."""
    radii = 600 * rng.uniform(0.02, 1, antennas) ** rng.uniform(0.7, 1.5)
    pads = radii * np.exp(2j * np.pi * rng.random(antennas))
    pairs = np.transpose(np.triu_indices(antennas, 1))
    spans = pads[pairs[:, 1]] - pads[pairs[:, 0]]
    x, y, z = -np.sin(LATITUDE_RAD) * spans.imag, spans.real, np.cos(LATITUDE_RAD) * spans.imag
    angles = (0.5 + hours * np.linspace(-0.5, 0.5, times))[:, None] * np.pi / 12
    meridian = np.cos(angles) * x - np.sin(angles) * y
    sine, cosine = np.sin(DECLINATION_RAD), np.cos(DECLINATION_RAD)
    u = np.sin(angles) * x + np.cos(angles) * y
    uvw_m = np.stack([u, cosine * z - sine * meridian, sine * z + cosine * meridian], -1)
    return uvw_m.reshape(-1, 3), np.tile(pairs, (times, 1))


@dataclass
class Field:
    """Sources [source, (x, y, flux in Jy, full width in pixels)], and noise of `sigma` Jy/beam."""

    rng: np.random.Generator
    antennas: int
    hours: float
    times: int
    sources: list
    sigma: float = 1e-3
    size: int = 192

    def __post_init__(self):
        self.freq_hz = np.linspace(1.4e9, 1.43e9, 4)
        self.uvw_m, self.pairs = track_m(self.rng, self.antennas, self.hours, self.times)
        longest = np.hypot(*self.uvw_m.T[:2]).max() * self.freq_hz[-1] / C
        self.cell_rad = 1 / (4 * longest)
        x, y, flux, width = np.reshape(self.sources, (-1, 4)).T
        lm = np.stack([self.size // 2 - x, y - self.size // 2], 1) * self.cell_rad
        shapes = np.outer(width * self.cell_rad, [1, 1, 0])
        self.sky = source_sum(-self.uvw_m, self.freq_hz, lm, flux[:, None], shapes)
        errors = noise(self.rng, *self.sky.shape)
        self.data = self.sky + self.sigma * np.sqrt(errors.size) * errors / errors.real.std()

    def write(self, path):
        """As UVFITS, of Stokes I."""
        cells = np.stack([self.data.real, self.data.imag, np.ones(self.data.shape)], -1)
        names = ["UU", "VV", "WW", "BASELINE"]
        parameters = [*(self.uvw_m.T / C), (self.pairs + 1) @ [256, 1]]
        groups = fits.GroupsHDU(
            fits.GroupData(cells[:, None, None, :, None], -64, parameters, names)
        )
        step_hz = self.freq_hz[1] - self.freq_hz[0]
        axes = {"COMPLEX": (1, 1), "STOKES": (1, 1), "FREQ": (self.freq_hz[0], step_hz)}
        axes |= {"RA": (60, 1), "DEC": (55, 1)}
        for i, (name, (value, step)) in enumerate(axes.items(), 2):
            cards = {"CTYPE": name, "CRVAL": value, "CDELT": step, "CRPIX": 1}
            groups.header.update({f"{key}{i}": value for key, value in cards.items()})
        groups.writeto(path, overwrite=True)
        return path

    def clean(self, path="field.uvfits", **options):
        scale = f"{self.cell_rad}rad"
        return imaging.clean(self.write(path), size=self.size, scale=scale, threads=1, **options)

    def under(self, beam):
        """The true sky under a restoring beam, in Jy/beam."""
        angle = np.radians(beam.angle_deg)
        axes = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
        axes *= np.radians([[beam.major_deg], [beam.minor_deg]]) / self.cell_rad
        rows, columns = np.indices((self.size, self.size))
        image = np.zeros(rows.shape)
        for x, y, flux, width in self.sources:
            squares = axes.T @ axes + width**2 * np.eye(2)
            offsets = np.stack([x - columns, rows - y], -1)
            peak = flux * abs(np.linalg.det(axes)) / np.sqrt(np.linalg.det(squares))
            image += peak * 16.0 ** -(offsets @ np.linalg.inv(squares) * offsets).sum(-1)
        return image

    def error(self, result):
        """The largest error of the restored image, in Jy/beam."""
        image = result.mfs or result.restored
        return np.abs(image.pixels[0, 0] - self.under(image.beams[0, 0])).max()
