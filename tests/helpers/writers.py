"""Small Measurement Sets and UVFITS files, and the image that each should give."""

from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits
from reference import C, fourier_matrix, noise

SIZE, CELL_RAD = 32, np.radians(0.5)
MS_CODES = {"I": 1, "RR": 5, "RL": 6, "LR": 7, "LL": 8, "XX": 9, "XY": 10, "YX": 11, "YY": 12}


@dataclass
class Part:
    """Rows that share a field, a set of channels and a set of correlations."""

    rng: np.random.Generator
    freq_hz: tuple = (1.0e8, 1.1e8, 1.2e8)
    correlations: str = "XX XY YX YY"
    rows: int = 30
    field_id: int = 0
    weight_spectrum: bool = True
    longest_m: float = 100
    names: list = field(init=False)

    def __post_init__(self):
        rng, self.names = self.rng, self.correlations.split()
        shape = self.rows, len(self.freq_hz), len(self.names)
        self.uvw_m = rng.uniform(-self.longest_m, self.longest_m, (self.rows, 3))
        self.data = noise(rng, *shape).astype(np.complex64)
        self.weights = rng.uniform(1, 9, shape).astype(np.float32)
        if not self.weight_spectrum:
            self.weights[:] = self.weights[:, :1]
        self.flags = rng.random(shape) < 0.1 * (self.rows > 1)
        self.row_flags = np.arange(self.rows) % 7 == 6
        self.antennas = np.stack([np.zeros(self.rows, int), (np.arange(self.rows) + 1) % 5], 1)

    def weighted(self, terms=None, autocorrelations=False):
        """Values and weights [row, channel] of a sum of correlations; by default, Stokes I."""
        hands = [name for name in self.names if len(set(name)) == 1]
        terms = terms or dict.fromkeys(hands, 1 / len(hands))
        at = [self.names.index(name) for name in terms]
        with np.errstate(invalid="ignore"):
            values = (self.data[..., at].astype(complex) * list(terms.values())).sum(2)
        rows = ~self.row_flags & (autocorrelations | (self.antennas[:, 0] != self.antennas[:, 1]))
        good = rows[:, None] & ~self.flags[..., at].any(2) & np.isfinite(values)
        return np.where(good, values, 0), self.weights[..., at].min(2).astype(float) * good

    def matrix(self, shape=(SIZE, SIZE)):
        """exp(-2 pi i (ul + vm + w(n - 1))) as [sample, pixel], with east to the left."""
        y, x = np.indices(shape).reshape(2, -1)
        l, m = -(x - shape[1] // 2) * CELL_RAD, (y - shape[0] // 2) * CELL_RAD
        return fourier_matrix(self.uvw_m, self.freq_hz, l, m, divide_by_n=False).conj()


def direct_image(parts, keep=lambda part: 1, psf=False, shape=(SIZE, SIZE), **options):
    image = total = 0
    for part in parts:
        values, weights = part.weighted(**options)
        weights = weights * keep(part)
        image = image + ((1 if psf else values) * weights).ravel() @ part.matrix(shape)
        total += weights.sum()
    return image.real.reshape(shape) / total


def write_ms(path, parts):
    """The parts' rows are interleaved. Data description 0 is never used."""
    from casacore import tables

    columns = [tables.makearrcoldesc("DATA", 0j, 2, valuetype="complex")]
    if any(part.weight_spectrum for part in parts):
        columns.append(tables.makearrcoldesc("WEIGHT_SPECTRUM", 0.0, 2, valuetype="float"))
    with tables.default_ms(str(path), tables.maketabdesc(columns)) as ms:
        ms.addrows(sum(part.rows for part in parts))
        order = sorted(
            (row, number) for number, part in enumerate(parts) for row in range(part.rows)
        )
        for at, (row, number) in enumerate(order):
            part = parts[number]
            cells = {
                "UVW": part.uvw_m[row],
                "DATA": part.data[row],
                "FLAG": part.flags[row],
                "FLAG_ROW": bool(part.row_flags[row]),
                "WEIGHT": np.ones(len(part.names))
                if part.weight_spectrum
                else part.weights[row, 0],
                "SIGMA": np.ones(len(part.names)),
                "ANTENNA1": int(part.antennas[row, 0]),
                "ANTENNA2": int(part.antennas[row, 1]),
                "DATA_DESC_ID": number + 1,
                "FIELD_ID": part.field_id,
                "TIME": 5e9 + row,
                "INTERVAL": 1.0 + row % 3,
            }
            for name, value in (
                cells | ({"WEIGHT_SPECTRUM": part.weights[row]} if part.weight_spectrum else {})
            ).items():
                ms.putcell(name, at, value)
    described = [parts[0], *parts]
    subtables = {
        "SPECTRAL_WINDOW": [
            {
                "CHAN_FREQ": np.array(p.freq_hz),
                "CHAN_WIDTH": np.full(len(p.freq_hz), 1e6),
                "NUM_CHAN": len(p.freq_hz),
                "REF_FREQUENCY": p.freq_hz[0],
            }
            for p in described
        ],
        "POLARIZATION": [
            {"CORR_TYPE": np.array([MS_CODES[n] for n in p.names]), "NUM_CORR": len(p.names)}
            for p in described
        ],
        "DATA_DESCRIPTION": [
            {"SPECTRAL_WINDOW_ID": i, "POLARIZATION_ID": i} for i in range(len(described))
        ],
        "FIELD": [
            {"NAME": name, "PHASE_DIR": np.radians([[ra, -30.0]])}
            for name, ra in (("first", -20), ("second", 50))
        ],
        "ANTENNA": [
            {"DISH_DIAMETER": 25.0, "POSITION": np.array([6.4e6, 10.0 * i, 0])} for i in range(5)
        ],
        "OBSERVATION": [{"TELESCOPE_NAME": "test"}],
    }
    for name, rows in subtables.items():
        with tables.table(str(path / name), readonly=False, ack=False) as table:
            table.addrows(len(rows))
            for row, cells in enumerate(rows):
                for column, value in cells.items():
                    table.putcell(column, row, value)
    return path


def write_aips_uvfits(path, parts):
    """Each part is a source, with RR and LL in two IFs of two descending channels."""
    uvw, data, weights, antennas = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("uvw_m", "data", "weights", "antennas")
    )
    flagged = np.concatenate([part.flags | part.row_flags[:, None, None] for part in parts])
    weights = np.where(flagged, -weights * (np.arange(len(uvw)) % 2)[:, None, None], weights)
    freq = parts[0].freq_hz
    parameters = {
        name: values * freq[0] / C
        for name, values in zip(("UU--", "VV--", "WW---SIN"), uvw.T, strict=True)
    }
    parameters["BASELINE"] = 65536 + (antennas + 300) @ [2048, 1]
    parameters["SOURCE"] = np.concatenate([np.full(part.rows, part.field_id + 1) for part in parts])
    cells = np.stack([data.real / 4, data.imag / 4, weights / 4], -1).reshape(-1, 1, 1, 2, 2, 2, 3)
    groups = fits.GroupsHDU(
        fits.GroupData(
            cells, parnames=list(parameters), pardata=list(parameters.values()), bitpix=-64
        )
    )
    axes = {
        "COMPLEX": (1, 1),
        "STOKES": (-1, -1),
        "FREQ": (freq[0], freq[1] - freq[0]),
        "IF": (1, 1),
        "RA": (0, 1),
        "DEC": (0, 1),
    }
    for i, (name, (value, step)) in enumerate(axes.items(), 2):
        groups.header.update(
            {f"CTYPE{i}": name, f"CRVAL{i}": value, f"CDELT{i}": step, f"CRPIX{i}": 1}
        )
    groups.header.update({"XSCALE": 4.0} | {f"XSCAL{i}": 1 / freq[0] for i in (1, 2, 3)})
    bands = {
        "IF FREQ": [0, freq[2] - freq[0]],
        "CH WIDTH": [freq[1] - freq[0]] * 2,
        "SIDEBAND": [-1, -1],
    }
    setup = [fits.Column("FRQSEL", "J", array=[1])] + [
        fits.Column(k, "2D", array=[v]) for k, v in bands.items()
    ]
    positions = {"ID. NO.": [1, 2], "RAEPO": [340, 50], "DECEPO": [-30, -30], "EPOCH": [2000, 1950]}
    sources = [fits.Column("SOURCE", "8A", array=["first", "second"])]
    sources += [fits.Column(k, "D", array=v) for k, v in positions.items()]
    tables = [
        fits.BinTableHDU.from_columns(c, name=n)
        for c, n in ((setup, "AIPS FQ"), (sources, "AIPS SU"))
    ]
    fits.HDUList([groups, *tables]).writeto(path)
    # The scales are named only now, so that astropy stores the numbers as they are.
    path.write_bytes(path.read_bytes().replace(b"XSCALE", b"BSCALE").replace(b"XSCAL", b"PSCAL"))
    return path
