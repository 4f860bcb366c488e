"""An admission link that is far too large to enumerate."""

from collections.abc import Sequence
from dataclasses import dataclass

from .admission import Admission


@dataclass
class LargeAdmission(Admission):
    """A link with ten classes, narrow and wide, brief and long, which ask for about twice its capacity.

    Args:
        capacity, bandwidth, arrival_rate, departure_rate, reward, truncation_level: as for `Admission`.

    Example:
        >>> LargeAdmission().spaces.observation_size
        20
    """

    capacity: int = 150
    bandwidth: Sequence[int] = (1, 1, 2, 2, 3, 4, 5, 6, 8, 12)
    arrival_rate: Sequence[float] = (40.0, 5.0, 30.0, 2.0, 15.0, 1.5, 12.0, 0.8, 9.0, 6.0)
    departure_rate: Sequence[float] = (1.0, 0.2, 2.0, 0.2, 1.5, 0.25, 2.5, 0.2, 3.0, 3.0)
    reward: Sequence[float] = (1.0, 8.0, 1.5, 14.0, 4.0, 30.0, 6.0, 75.0, 11.0, 24.0)
