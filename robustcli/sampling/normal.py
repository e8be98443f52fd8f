"""The normal law without scipy.stats, whose import takes a fifth of a small study's time."""

import math
from dataclasses import dataclass
from typing import Any

import scipy
from scipy import special


@dataclass(frozen=True)
class Normal:
    centre: float
    scale: float

    def cdf(self, values: Any) -> Any:
        return special.ndtr((values - self.centre) / self.scale)

    def sf(self, values: Any) -> Any:
        return special.ndtr((self.centre - values) / self.scale)

    def ppf(self, chances: Any) -> Any:
        return self.centre + self.scale * special.ndtri(chances)

    def isf(self, chances: Any) -> Any:
        return self.centre - self.scale * special.ndtri(chances)

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def __getattr__(self, name: str) -> Any:
        """All else is as in SciPy's frozen distribution."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(scipy.stats.norm(self.centre, self.scale), name)
