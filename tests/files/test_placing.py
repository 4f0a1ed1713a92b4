"""Channels, weights and phase centres are taken for what their coordinates say."""

import numpy as np
import pytest
from astropy.coordinates import Angle, SkyCoord
from commands import MS, edit, header, image, refusal, tables
from reference import relative_error
from writers import Part, direct_image, write_ms

pytestmark = pytest.mark.usefixtures("in_a_folder")
FREQ_HZ = 1e8 + 1e6 * np.arange(4)


@pytest.mark.parametrize("slips_hz", [np.spacing(FREQ_HZ), [8, -8, 0, 8], [2e4] * 4])
def test_channels_that_differ_by_far_less_than_their_width(rng, slips_hz):
    parts = [Part(rng, FREQ_HZ), Part(rng, FREQ_HZ + slips_hz)]
    write_ms(MS, parts)
    want = [direct_image(parts, lambda _, at=at: np.arange(4) == at) for at in range(4)]
    assert relative_error(image(MS, "--channels-out", "4")[0], np.array(want)) < 1e-4
    assert relative_error(image(MS, "--channel-range", "2", "3")[0, 0], want[2]) < 1e-4


def add_weights(name, weights):
    with edit() as ms:
        ms.addcols(tables.makearrcoldesc(name, 0.0, 1, weights.shape[1:], valuetype="float"))
        ms.putcol(name, weights)


@pytest.mark.parametrize("channels", [3, 4])
def test_a_weight_for_each_channel(rng, capsys, channels):
    part = Part(rng, FREQ_HZ[:channels])
    write_ms(MS, [part])
    part.weights[:] = part.weights[..., :1]
    add_weights("IMAGING_WEIGHT", part.weights[..., 0])
    flags = "--weight-column", "IMAGING_WEIGHT"
    assert relative_error(image(MS, *flags)[0, 0], direct_image([part])) < 1e-4
    want = direct_image([part], lambda _: np.arange(channels) > 0)
    assert relative_error(image(MS, *flags, "--channel-range", "1", f"{channels}"), want) < 1e-4
    if channels == 4:
        add_weights("OTHER", part.weights[..., 0])
        assert "channels or for its correlations" in refusal(capsys, MS, "--weight-column", "OTHER")


def test_an_askap_beam_has_its_own_centre(rng, capsys):
    write_ms(MS, [Part(rng)])
    west, north = np.radians([1.5, -2.25])
    with edit("OBSERVATION") as observations, edit("FEED") as feeds, edit() as ms:
        observations.putcell("TELESCOPE_NAME", 0, "ASKAP")
        ms.putcol("FEED1", np.full(ms.nrows(), 7))
        feeds.addrows(3)
        feeds.putcol("FEED_ID", [0, 7, 7])
        feeds.putcol("TIME", [5e9, 4e9, 5e9])
        feeds.putcol("INTERVAL", [1e4] * 3)
        feeds.putcol("BEAM_OFFSET", np.array([[[0.01, 0]] * 2] * 2 + [[[west, north]] * 2]))
    image(MS)
    raised = SkyCoord(340, -32.25, unit="deg")
    want = raised.directional_offset_by(Angle("270deg"), Angle("1.5deg"))
    assert header("CRVAL1", "CRVAL2") == pytest.approx([want.ra.deg, want.dec.deg], abs=1e-9)
    assert not capsys.readouterr().err
    with edit() as ms:
        ms.putcell("FEED1", 3, 0)
    assert "split the set by FEED1" in refusal(capsys, MS)


def test_briggs_weights_tend_to_uniform_ones(rng):
    """Only cells with samples take part in the filter that caps a lone sample's weight."""
    part = Part(rng, rows=200, longest_m=60)
    part.weights[::10] /= 100
    write_ms(MS, [part])
    uniform = image(MS, "--weight", "uniform")
    assert relative_error(image(MS, "--weight", "briggs", "--robust", "-5"), uniform) < 1e-3


def test_no_flag_that_is_given_twice_is_dropped_in_silence(rng, capsys):
    parts = [Part(rng), Part(rng), Part(rng)]
    write_ms(MS, parts)
    both = image(MS, "--spw", "1", "--spw", "3", "--taper-gaussian", "0")
    assert relative_error(both, direct_image(parts[::2])) < 1e-4 and not capsys.readouterr().err
    image(MS, "--minuv-l", "3", "--minuv-l", "4", "--divide-by-n", "--no-divide-by-n")
    said = capsys.readouterr().err
    assert "--minuv-l 4 overrides --minuv-l 3" in said and "overrides --divide-by-n" in said
