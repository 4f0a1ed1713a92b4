"""What became of the samples that were read."""

from collections import Counter
from dataclasses import dataclass, field

from rascil_hankel.core.spelling import Message
from rascil_hankel.imaging.reading.combining import UNWEIGHTED


@dataclass
class Tally:
    imaged: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # by cause
    weight_columns: frozenset[str] = frozenset()
    natural_weight: float = 0.0  # the sum of the weights as they were read
    heaviest: float = 0.0  # the largest imaging weight
    longest: float = 0.0  # the longest baseline that has one, in wavelengths and three dimensions

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            imaged=self.imaged + other.imaged,
            dropped=self.dropped + other.dropped,
            weight_columns=self.weight_columns | other.weight_columns,
            natural_weight=self.natural_weight + other.natural_weight,
            heaviest=max(self.heaviest, other.heaviest),
            longest=max(self.longest, other.longest),
        )

    def add_dropped(self, other: "Tally") -> None:
        self.dropped.update(other.dropped)
        self.weight_columns |= other.weight_columns

    def taken(self) -> "Tally":
        """The counts so far. This tally starts again from nothing."""
        so_far = Tally(self.imaged, self.dropped, self.weight_columns)
        self.imaged = 0
        self.dropped = Counter()
        return so_far

    @property
    def weights(self) -> str:
        return " and ".join(sorted(self.weight_columns)) or "no weights"

    @property
    def causes(self) -> str:
        return ", ".join(f"{n:,} {cause}" for cause, n in self.dropped.items() if n) or "none"

    def nothing_left(self) -> ValueError:
        advice = Message(" (in {}: try {weight_column})", self.weights)
        advice_if_apt = advice if self.dropped[UNWEIGHTED] else ""
        template = "nothing is left to image; samples dropped: {}{}"
        return ValueError(Message(template, self.causes, advice_if_apt))
