"""Settings, from the class, the file and the flags."""

import pickle
from pathlib import Path

import pytest

from rascil_hankel import HankelWProjection, Settings
from rascil_hankel.cli.arguments import keywords
from rascil_hankel.cli.main import make_parser
from rascil_hankel.imaging.options.definitions import ImageOptions

TEXT = '# réglages\nmethod = "wp-hankel"\nnum_wplanes = 32\n'


def test_the_defaults_are_the_papers():
    assert Settings().as_dict().items() >= {"method": "auto", "epsilon": 1e-4}.items()
    assert (
        Settings(method="wp-hankel").as_dict().items()
        >= {
            "num_wplanes": 128,
            "plane_w": "mean",
            "max_support": 127,
            "undersampling": True,
            "hankel_transform": "projection-slice",
            "oversampling": 8,
            "truncation_percent": 1,
            "interpolation": "cubic",
            "anti_aliasing": "gaussian",
        }.items()
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_wplanes": 128}, "auto does not use num_wplanes"),
        ({"method": "wp-hankel", "epsilon": 1e-4}, "wp-hankel does not use epsilon"),
        ({"method": "wp-fft", "interpolation": "cubic"}, "wp-fft does not use interpolation"),
        ({"method": "wp-off", "plane_w": "mean"}, "wp-off does not use plane_w"),
        ({"method": "wp_hankle"}, "method must be .* nearest valid value is 'wp-hankel'"),
        ({"epsilon": 0.5}, "epsilon must be .* nearest valid value is 0.1"),
        ({"epsilon": float("nan")}, "epsilon must be"),
        ({"threads": True}, "threads must be"),
        ({"threads": 1.5}, "threads must be a whole number"),
        ({"do_wstacking": "False"}, "do_wstacking must be true or false"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        HankelWProjection(**settings)


def test_a_gridder_pickles():
    gridder = HankelWProjection(1e-6, 3)
    assert pickle.loads(pickle.dumps(gridder)) == gridder != HankelWProjection(1e-6, 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    want = HankelWProjection(method="wp-hankel", num_wplanes=32)
    assert HankelWProjection.from_config(tmp_path / "a.toml") == want


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("utf-16"), "UTF-16: save it as UTF-8"),
        (TEXT.encode("utf-16-le"), "UTF-16: save it as UTF-8"),
        (b"epsilom = 1e-3", "unknown setting 'epsilom'; the nearest is 'epsilon'"),
        (b"num-wplanes = 3", "the nearest is 'num_wplanes'"),
        (b'epsilon = "1e-3"', "epsilon must be a number"),
        (b"[hankel]\nthreads = 1", r"not under \[hankel\]"),
        (b"threads: 2", "not valid TOML"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(ValueError, match=f"a.toml.*{message}"):
        HankelWProjection.from_config(tmp_path / "a.toml")


def test_precedence(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("environment.toml").write_text("epsilon = 1e-2\nthreads = 5")
    Path("named.toml").write_text("epsilon = 1e-3")
    monkeypatch.setenv("RASCIL_HANKEL_CONFIG", "environment.toml")

    def from_flags(*flags):
        args = make_parser().parse_args(["image", "x", "--output", "y", *flags])
        settings = ImageOptions.read(keywords(args, ImageOptions)).settings
        return settings.epsilon, settings.threads

    assert from_flags() == (1e-2, 5)
    assert from_flags("--config", "named.toml") == (1e-3, None)
    assert from_flags("--epsilon", "1e-5") == (1e-5, 5)
    assert HankelWProjection.from_config(epsilon=1e-6) == HankelWProjection(1e-6, 5)
    assert HankelWProjection().epsilon == 1e-4
    monkeypatch.setenv("RASCIL_HANKEL_CONFIG", "gone.toml")
    with pytest.raises(FileNotFoundError, match="RASCIL_HANKEL_CONFIG"):
        HankelWProjection.from_config()


def test_a_stored_file_with_every_key_still_opens():
    folder = Path(__file__).parents[1] / "data" / "released-1"
    tuned, paper = (
        HankelWProjection.from_config(folder / name) for name in ("tuned.toml", "paper.toml")
    )
    assert tuned == HankelWProjection(1e-6, 3, "auto", False, False, 10)
    assert list(paper.as_dict().values())[-9:] == [
        16,
        "median",
        63,
        False,
        "matrix",
        4,
        0.5,
        "linear",
        "pswf",
    ]
