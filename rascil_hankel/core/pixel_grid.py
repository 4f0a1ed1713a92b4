"""The pixels of a FITS image, in which east is to the left."""

from typing import Any, NamedTuple


class PixelGrid(NamedTuple):
    shape: tuple[int, int]  # x, y
    cell_rad: tuple[float, float]  # x, y
    centre: tuple[float, float]  # the l and m of the middle pixel

    def cosines_at(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The l of some columns, and the m of some rows."""
        l = self.centre[0] + (self.shape[0] // 2 - x) * self.cell_rad[0]
        m = self.centre[1] + (y - self.shape[1] // 2) * self.cell_rad[1]
        return l, m

    def pixels_at(self, l: Any, m: Any) -> tuple[Any, Any]:
        """The x and y of some directions, which are not rounded."""
        x = self.shape[0] // 2 - (l - self.centre[0]) / self.cell_rad[0]
        y = self.shape[1] // 2 + (m - self.centre[1]) / self.cell_rad[1]
        return x, y

    def part(self, rows: slice, columns: slice) -> "PixelGrid":
        """The grid of a box of these pixels."""
        shape = columns.stop - columns.start, rows.stop - rows.start
        centre = self.cosines_at(columns.start + shape[0] // 2, rows.start + shape[1] // 2)
        return PixelGrid(shape, self.cell_rad, centre)
