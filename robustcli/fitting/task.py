"""What the fits of all outputs share: the runs, the settings and the scenarios."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from robustcli import limits
from robustcli.arrays import Floats
from robustcli.errors import InputError
from robustcli.latent.links import OutputLink
from robustcli.metamodels.noise import (
    Noise,
    counts_of,
    noise_of,
)
from robustcli.metamodels.selection import FitOptions, Hyperparameters
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.summed import Sums


@dataclass(frozen=True)
class FitSettings:
    options: FitOptions
    is_polynomial: bool = False  # a response surface, in place of Kriging
    approach: int | None = None  # by default, as the runs lie
    sampling: str = "auto"
    scenarios: int | None = None
    two_level: tuple[int, int] | None = None  # its points and scenarios
    seed: int = 0
    limited: Collection[str] = ()  # the outputs that only have limits on their mean
    transforms: Mapping[str, str] = field(default_factory=dict)  # by output: none or log, else auto
    surprises: Mapping[str, float] = field(default_factory=dict)  # by output, to widen its errors
    is_settling: bool = False  # the policy of `budget` chooses the runs


@dataclass(frozen=True)
class FitTask:
    in_own_units: Dataset
    data: Dataset  # compressed, if `refine` did that
    settings: FitSettings
    approach: int | None
    scenarios: Scenarios
    interpolated: bool
    integration: Integration
    sums: Sums | None
    starts: Mapping[str, Hyperparameters]
    links: Mapping[str, OutputLink]
    is_final: bool

    @property
    def options(self) -> FitOptions:
        return self.settings.options

    def chooses_link(self, output: str) -> bool:
        """A named kernel or engine asks for the textbook model. Without an environment, `refine`
        clusters its runs, and compresses an output by itself."""
        options = self.options
        is_textbook = options.kernel != "auto" or options.engine != "native"
        is_clustered = options.is_searched and not (self.approach or self.settings.is_settling)
        is_clustered |= output in self.data.compressions
        return not (is_textbook or is_clustered or output in self.settings.transforms)

    def noise(self, x: Floats, samples: Floats, is_paired: bool) -> Noise:
        if self.options.noise == "replications" and counts_of(samples).max() < 2:
            cause = "fit.noise is replications, but no run is replicated"
            raise InputError(f"{self.data.source}: {cause}")
        return noise_of(x, samples, is_paired)


def require_size(data: Dataset, points: int) -> None:
    if points > limits.KRIGING_POINTS:
        cause = f"{points:,} different points are past Kriging's limit"
        raise InputError(f"{data.source}: {cause} of {limits.KRIGING_POINTS:,}")
