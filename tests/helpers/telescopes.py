"""Sets of three real telescopes, whose sources are seen through each one's own beam library."""

from dataclasses import dataclass

import numpy as np
from arrays import track_m
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from casacore import tables
from faceted import LINEAR, START_S, sky_degrees, write_set
from reference import C, noise

from examples.sets import add_lofar_stations, add_subtable

SITES = {
    "LOFAR": EarthLocation.from_geodetic(6.869, 52.915),
    "MeerKAT": EarthLocation.from_geodetic(21.4439, -30.7111),
    "MWA": EarthLocation.from_geodetic(116.6708, -26.7033),
}
MWA_DELAYS = [0, 1, 2, 3] * 4
SIZE = 96


@dataclass
class Beamed:
    """A field that transits in the middle of the observation, at this declination."""

    rng: np.random.Generator
    telescope: str
    freq_hz: np.ndarray
    field_deg: float
    dec_deg: float
    hours: float
    antennas: int = 18
    times: int = 16

    def __post_init__(self):
        self.site = SITES[self.telescope]
        self.cell_rad = np.radians(self.field_deg) / SIZE
        self.uvw_m, self.pairs = track_m(self.rng, self.antennas, 8, self.times)
        self.uvw_m *= C / (3 * self.cell_rad * self.freq_hz[-1]) / np.hypot(*self.uvw_m.T[:2]).max()
        self.uvw_m[:, 2] *= min(1, 5 / self.field_deg)
        self.steps_s = START_S + 3600 * self.hours * np.linspace(-0.5, 0.5, self.times)
        middle = Time(START_S / 86400, format="mjd")
        self.centre_deg = middle.sidereal_time("mean", self.site.lon).deg, self.dec_deg
        self.pixels = {"size": SIZE, "scale": f"{self.cell_rad:.17g}rad"}
        shape = len(self.uvw_m), len(self.freq_hz)
        self.weights = np.float32(self.rng.uniform(1, 3, shape))
        self.times_s = self.steps_s.repeat(len(self.uvw_m) // self.times)
        rows = self.uvw_m, self.pairs, self.times_s, self.freq_hz, np.zeros((*shape, 4), "c8")
        write_set("a.ms", *rows, self.weights, self.centre_deg, telescope=self.telescope)
        if self.telescope == "LOFAR":
            add_lofar_stations("a.ms", self.antennas, np.radians(self.centre_deg))
        if self.telescope == "MWA":
            add_subtable("a.ms", "MWA_TILE_POINTING", [{"DELAYS": np.int32(MWA_DELAYS)}])

    def observe(self, sources, jones_of, stokes=(1, 0, 0, 0)):
        """Sources of 1 Jy by y and x. `jones_of(RA, Dec)` is [time, channel, antenna, 2, 2]."""
        brightness = (stokes @ np.array(list(LINEAR.values()))).reshape(2, 2)
        steps = np.searchsorted(self.steps_s, self.times_s)
        self.true = 0
        for y, x in sources:
            jones = jones_of(*sky_degrees(x, y, SIZE, self.cell_rad, self.centre_deg))
            jones = np.broadcast_to(jones, (self.times, len(self.freq_hz), self.antennas, 2, 2))
            p, q = (jones[steps, :, end] for end in self.pairs.T)
            l, m = (SIZE // 2 - x) * self.cell_rad, (y - SIZE // 2) * self.cell_rad
            turns = np.outer(self.uvw_m @ [l, m, np.sqrt(1 - l * l - m * m) - 1], self.freq_hz / C)
            seen = (p @ brightness @ q.conj().swapaxes(2, 3)).reshape(*turns.shape, 4)
            self.true = self.true + seen * np.exp(2j * np.pi * turns)[..., None]
        with tables.table("a.ms", readonly=False, ack=False) as ms:
            ms.putcol("DATA", self.true + 0.005 * noise(self.rng, *self.true.shape))

    def horizontal(self, ra_deg, dec_deg):
        frame = AltAz(obstime=Time(self.steps_s / 86400, format="mjd"), location=self.site)
        return SkyCoord(ra_deg, dec_deg, unit="deg").transform_to(frame)

    def everybeam(self, normalisation):
        """By the library's own frames, and its own division by an applied beam."""
        import everybeam

        mode = getattr(everybeam.BeamNormalisationMode, normalisation)
        telescope = everybeam.load_telescope("a.ms", beam_normalisation_mode=mode)

        def jones_of(*direction_deg):
            shape = self.times, len(self.freq_hz), self.antennas
            jones = [
                telescope.station_response(
                    self.steps_s[time], station, self.freq_hz[channel], *np.radians(direction_deg)
                )
                for time, channel, station in np.ndindex(shape)
            ]
            return np.reshape(jones, (*shape, 2, 2))

        return jones_of

    def katbeam(self, *direction_deg):
        from katbeam import JimBeam

        beam = JimBeam(f"MKAT-AA-{'L' if self.freq_hz[0] > 9e8 else 'UHF'}-JIM-2020")
        pointing, source = self.horizontal(*self.centre_deg), self.horizontal(*direction_deg)
        x_deg, y_deg = (angle.deg for angle in pointing.spherical_offsets_to(source))
        power = np.transpose([beam.I(x_deg, y_deg, hz / 1e6) for hz in self.freq_hz])
        return np.sqrt(power)[..., None, None, None] * np.eye(2)

    def hyperbeam(self, ra_deg, dec_deg):
        """The analytic beam, turned from the zenith angle and the azimuth to north and east."""
        from mwa_hyperbeam import AnalyticBeam

        source = self.horizontal(ra_deg, dec_deg)
        north = source.position_angle(self.horizontal(ra_deg, dec_deg + 0.01)).to_value(units.rad)
        turned = np.moveaxis(
            [[-np.cos(north), -np.sin(north)], [np.sin(north), -np.cos(north)]], 2, 0
        )
        directions = source.az.rad, source.zen.rad
        tile = MWA_DELAYS, [1.0] * 16, self.site.lat.rad, True
        jones = [AnalyticBeam().calc_jones_array(*directions, hz, *tile) for hz in self.freq_hz]
        return (np.reshape(jones, (len(jones), -1, 2, 2)) @ turned).swapaxes(0, 1)[:, :, None]
