"""An observation whose gains differ from facet to facet, its files, and its direct sums."""

from dataclasses import dataclass

import numpy as np
from arrays import DECLINATION_RAD, track_m
from astropy.wcs import WCS
from reference import C, noise

RA_DEG, START_S = 340.0, 5e9
LINEAR = {"I": [1, 0, 0, 1], "Q": [1, 0, 0, -1], "U": [0, 1, 1, 0], "V": [0, 1j, -1j, 0]}
CIRCULAR = {"I": [1, 0, 0, 1], "Q": [0, 1, 1, 0], "U": [0, 1j, -1j, 0], "V": [1, 0, 0, -1]}
HANDS = {"XX": [1, 0, 0, 0], "YY": [0, 0, 0, 1]}
TIMES_A_SOLUTION, CHANNELS_A_SOLUTION = 4, 2


def write_set(path, uvw_m, pairs, times_s, freq_hz, data, weights, centre_deg, **details):
    """`details` may give the `codes` of the correlations and the `telescope`."""
    from casacore import tables

    shape = list(data.shape[1:])
    columns = [
        tables.makearrcoldesc("DATA", 0j, shape=shape, valuetype="complex"),
        tables.makearrcoldesc("WEIGHT_SPECTRUM", 0.0, shape=shape, valuetype="float"),
    ]
    with tables.default_ms(str(path), tables.maketabdesc(columns)) as ms:
        ms.addrows(len(uvw_m))
        weights = np.broadcast_to(weights[..., None], data.shape)
        cells = {"UVW": uvw_m, "ANTENNA1": pairs[:, 0], "ANTENNA2": pairs[:, 1], "TIME": times_s}
        cells |= {"DATA": data, "WEIGHT_SPECTRUM": weights, "FLAG": weights == 0}
        cells |= {"TIME_CENTROID": times_s, "WEIGHT": weights[:, 0], "SIGMA": weights[:, 0]}
        for name, values in cells.items():
            ms.putcol(name, np.ascontiguousarray(values))
    centre = np.radians([centre_deg])
    widths_hz = np.gradient(freq_hz)
    window = {"CHAN_FREQ": freq_hz, "CHAN_WIDTH": widths_hz, "NUM_CHAN": len(freq_hz)}
    window |= {"EFFECTIVE_BW": widths_hz, "RESOLUTION": widths_hz, "MEAS_FREQ_REF": 5}
    codes = np.int32(details.get("codes", [9, 10, 11, 12]))
    subtables = {
        "SPECTRAL_WINDOW": [window],
        "POLARIZATION": [{"CORR_TYPE": codes, "NUM_CORR": len(codes)}],
        "DATA_DESCRIPTION": [{}],
        "FIELD": [{"PHASE_DIR": centre, "DELAY_DIR": centre, "REFERENCE_DIR": centre}],
        "ANTENNA": [
            {"NAME": f"A{number}", "POSITION": np.array([6.4e6, 10.0 * number, 0])}
            for number in range(pairs.max() + 1)
        ],
        "OBSERVATION": [{"TELESCOPE_NAME": details.get("telescope", "test")}],
    }
    for name, rows in subtables.items():
        with tables.table(f"{path}/{name}", readonly=False, ack=False) as table:
            table.addrows(len(rows))
            for row, cells in enumerate(rows):
                for column, value in cells.items():
                    table.putcell(column, row, value)


def write_solutions(path, axes, gains, directions_rad, order=None, kinds=("amplitude", "phase")):
    """`gains` have the `axes` in turn, and the file has them in this `order`."""
    import h5py

    order = order or list(axes)
    gains = gains.transpose([list(axes).index(name) for name in order])
    with h5py.File(path, "w") as file:
        group = file.create_group("sol000")
        rows = list(zip(axes["dir"], directions_rad, strict=True))
        group["source"] = np.array(rows, [("name", "S16"), ("dir", "f4", 2)])
        for kind in kinds:
            table = group.create_group(f"{kind}000")
            table.attrs["TITLE"] = np.bytes_(kind)
            for name, values in axes.items():
                table[name] = values if name in ("time", "freq") else np.array(values, "S16")
            table["val"] = np.angle(gains) if kind == "phase" else np.abs(gains)
            table["weight"] = np.ones(gains.shape, np.float16)
            table["val"].attrs["AXES"] = table["weight"].attrs["AXES"] = np.bytes_(",".join(order))


def sky_degrees(x, y, size, cell_rad, centre_deg):
    """The RA and Dec [..., 2] of some pixels, by Astropy."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---SIN", "DEC--SIN"], centre_deg
    wcs.wcs.crpix, wcs.wcs.cdelt = [size // 2 + 1] * 2, np.degrees([-cell_rad, cell_rad])
    return np.stack(wcs.pixel_to_world_values(x, y), -1)


def write_squares(path, side, size, cell_rad, centre_deg):
    """So many squares along each side, row by row. Returns their middles, in radians."""
    edges = np.arange(side + 1) * size // side
    lines, middles = ["fk5"], []
    for row, column in np.ndindex(side, side):
        x, y = edges[column + np.array([0, 1, 1, 0])], edges[row + np.array([0, 0, 1, 1])]
        corners = sky_degrees(x, y, size, cell_rad, centre_deg).ravel()
        lines.append(f"polygon({','.join(f'{angle:.10f}' for angle in corners)})")
        middles.append(np.radians(sky_degrees(x.mean(), y.mean(), size, cell_rad, centre_deg)))
    path.write_text("\n".join(lines) + "\n")
    return np.array(middles)


@dataclass
class Faceted:
    """Square facets, with Jones matrices of so many `elements`, and phases of about a radian."""

    rng: np.random.Generator
    elements: int = 1
    side: int = 2
    size: int = 48
    antennas: int = 7
    hours: float = 4.0
    times: int = 16
    channels: int = 4
    is_circular: bool = False

    def __post_init__(self):
        rng = self.rng
        self.freq_hz = 1.4e8 + 1e5 * np.arange(self.channels)
        self.uvw_m, self.pairs = track_m(rng, self.antennas, self.hours, self.times)
        self.cell_rad = C / (4 * np.hypot(*self.uvw_m.T[:2]).max() * self.freq_hz[-1])
        self.centre_deg = RA_DEG, np.degrees(DECLINATION_RAD)
        self.steps = np.arange(self.times).repeat(len(self.uvw_m) // self.times)
        self.times_s = START_S + 3600 * self.hours / self.times * self.steps
        shape = len(self.uvw_m), self.channels
        self.weights = np.float32(rng.uniform(1, 3, shape) * (rng.random(shape) > 0.1))
        self.data = noise(rng, *shape, 4).astype(np.complex64)
        steps = self.times // TIMES_A_SOLUTION, self.channels // CHANNELS_A_SOLUTION
        shape = *steps, self.antennas, self.side**2, self.elements
        self.gains = rng.uniform(0.7, 1.3, shape) * np.exp(1j * rng.normal(0, 0.3, shape))
        self.gains *= np.exp(1j * rng.normal(0, 1, (*shape[:-1], 1)))
        self.gains *= rng.uniform(0.6, 1.4, (self.side**2, 1))
        if self.elements == 4:
            self.gains[..., 1:3] *= 0.2
        strips = np.searchsorted(
            np.arange(1, self.side) * self.size // self.side, np.arange(self.size), "right"
        )
        self.labels = strips[:, None] * self.side + strips

    @property
    def axes(self):
        names = {1: None, 2: ["XX", "YY"], 4: ["XX", "XY", "YX", "YY"]}[self.elements]
        return {
            "time": np.unique(self.times_s).reshape(-1, TIMES_A_SOLUTION).mean(1),
            "freq": self.freq_hz.reshape(-1, CHANNELS_A_SOLUTION).mean(1),
            "ant": [f"A{number}" for number in range(self.antennas)],
            "dir": [f"[D{number}]" for number in range(self.side**2)],
            "pol": names or ["I"],
        }

    def write(self, folder, name="a", rows=slice(None), channels=slice(None)):
        """The set, its gains and the regions. Returns the options that name the last two."""
        write_set(
            folder / f"{name}.ms",
            self.uvw_m[rows],
            self.pairs[rows],
            self.times_s[rows],
            self.freq_hz[channels],
            self.data[rows, channels],
            self.weights[rows, channels],
            self.centre_deg,
            codes=[5, 6, 7, 8] if self.is_circular else [9, 10, 11, 12],
        )
        geometry = self.size, self.cell_rad, self.centre_deg
        self.directions = write_squares(folder / "facets.reg", self.side, *geometry)
        write_solutions(folder / f"{name}.h5", self.axes, self.gains, self.directions)
        return {"facet_regions": folder / "facets.reg", "facet_solutions": folder / f"{name}.h5"}

    @property
    def pixels(self):
        return {"size": self.size, "scale": f"{self.cell_rad:.17g}rad"}

    def jones(self, facet):
        """P and Q, as [row, channel, 2, 2]."""
        units = {1: np.eye(2).ravel()[None], 2: np.eye(4)[::3], 4: np.eye(4)}[self.elements]
        values = (self.gains[:, :, :, facet] @ units).repeat(CHANNELS_A_SOLUTION, 1)
        ends = (values[self.steps // TIMES_A_SOLUTION, :, end] for end in self.pairs.T)
        return [each.reshape(*self.weights.shape, 2, 2) for each in ends]

    def seen(self, facet, name):
        """P B Q^H for 1 Jy in one polarisation, as [row, channel, correlation]."""
        p, q = self.jones(facet)
        brightness = np.reshape(((CIRCULAR if self.is_circular else LINEAR) | HANDS)[name], (2, 2))
        return (p @ brightness @ q.conj().swapaxes(2, 3)).reshape(self.data.shape)

    def fringes(self, y, x):
        """exp(+2 pi i (ul + vm + w(n - 1))) as [row, channel, pixel]."""
        l, m = (self.size // 2 - x) * self.cell_rad, (y - self.size // 2) * self.cell_rad
        paths_m = self.uvw_m @ [l, m, np.sqrt(1 - l * l - m * m) - 1]
        return np.exp(2j * np.pi * paths_m[:, None] * (self.freq_hz / C)[:, None])

    def predicted(self, model, names="I"):
        """The correlations of true fluxes [polarisation, y, x]."""
        vis = np.zeros(self.data.shape, complex)
        for facet in range(self.side**2):
            y, x = np.nonzero((self.labels == facet) & model.any(0))
            fringes = self.fringes(y, x)
            for name, fluxes in zip(names, model[:, y, x], strict=True):
                vis += self.seen(facet, name) * (fringes @ fluxes)[..., None]
        return vis

    def imaged(self, names="I", weights=None):
        """The unblended image of true fluxes [polarisation, y, x], and the root of m [y, x]."""
        weights = self.weights if weights is None else weights
        weights = weights / weights.sum(dtype=float) / (1 if names[0] in HANDS else 2)
        image = np.zeros((len(names), self.size, self.size))
        beam = np.zeros(image.shape[1:])
        for facet in range(self.side**2):
            y, x = np.nonzero(self.labels == facet)
            seen = np.array([self.seen(facet, name) for name in names])
            squares = np.einsum("arci,brci,rc->ab", seen.conj(), seen, weights).real
            samples = (seen.conj() * self.data).sum(3) * weights
            sums = np.tensordot(samples, self.fringes(y, x).conj(), 2).real
            image[:, y, x] = np.linalg.solve(squares, sums)
            beam[y, x] = np.sqrt(squares[0, 0] if names[0] == "I" else squares.diagonal().mean())
        return image, beam
