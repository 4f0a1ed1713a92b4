import pytest

from rascil_hankel.tuned.dense import choice


@pytest.fixture(params=["dense", "planned"])
def route(request, monkeypatch):
    """Every call takes this one, if it can, whatever its size."""
    monkeypatch.setattr(choice, "is_promising", lambda *_: request.param == "dense")
