"""What the flow needs of the place to which a run's products go."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Protocol

from rascil_hankel.imaging.operators.models import Model
from rascil_hankel.imaging.products.making import Interim, Listed
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.run import Run
from rascil_hankel.imaging.solving.solver import Earlier


class Layout(Protocol):
    mean_kinds: Collection[str]  # the products of which it takes the bands' mean too

    def earlier(self, run: Run) -> Earlier | None:
        """The model from which this run's clean is to go on. It may refuse the run."""

    def writing(self, run: Run) -> AbstractContextManager[None]:
        """The block in which it takes products. Files get their names if that ends well."""

    def put(self, product: Product) -> None: ...

    def put_sources(self, listed: Listed) -> None: ...

    def save_interim(self, interim: Interim) -> None: ...

    def model(self) -> Model:
        """A clean's model, once the writing has ended."""
