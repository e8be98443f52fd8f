"""What one step of `refine` hands to the next. It is plain data, as it goes through the log."""

from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.latent.links import Censoring, Johnson, Kinks, OutputLink, Step
from robustcli.metamodels.kernels import KERNELS, PowerExponential
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import Hyperparameters
from robustcli.metamodels.stretch import Stretch


@dataclass(frozen=True)
class SearchState:
    """Places are in the unit box of the whole study."""

    problem: str  # a box and a best point hold for one problem only
    box: list[list[float]]
    best: list[float] | None = None
    first_gain: float | None = None
    chosen_at: int = 0  # the number of runs when the kind of model was last chosen
    models: dict[str, dict[str, Any]] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)  # of the outputs that are compressed
    links: dict[str, list[str]] = field(default_factory=dict)  # the kind, and then its numbers
    surprises: dict[str, float] = field(default_factory=dict)  # by which to widen errors


_LINKS: dict[str, Any] = {
    "kinks": Kinks,
    "johnson": Johnson,
    "censoring": Censoring,
    "step": Step,
}


def remembered_link(link: OutputLink) -> list[str]:
    """As text, since JSON has no infinity."""
    kind = next(name for name, each in _LINKS.items() if isinstance(link, each))
    return [kind, *(repr(float(each)) for each in astuple(link))]


def recalled_link(memory: list[str]) -> OutputLink:
    link: OutputLink = _LINKS[memory[0]](*map(float, memory[1:]))
    return link


def _frame(box: Floats, inputs: int) -> tuple[Floats, Floats]:
    """The origin and the widths of a box of decisions, with the environment's unchanged."""
    rest = inputs - box.shape[1]
    return np.append(box[0], np.zeros(rest)), np.append(box[1] - box[0], np.ones(rest))


def remembered(model: Kriging, box: Floats) -> dict[str, Any]:
    stretch, (origin, widths) = model.stretch, _frame(box, model.x.shape[1])
    return {
        "kernel": model.kernel.power
        if isinstance(model.kernel, PowerExponential)
        else model.kernel.name,
        "noise": model.noise,
        "centre": (origin + stretch.centre * widths).tolist(),
        "scales": (stretch.scales / widths).tolist(),
        "bends": (stretch.bends / widths).tolist(),
    }


def recalled(memory: dict[str, Any], box: Floats) -> Hyperparameters:
    centre, scales, bends = (np.array(memory[key]) for key in ("centre", "scales", "bends"))
    (origin, widths), name = _frame(box, len(scales)), memory["kernel"]
    kernel = KERNELS[name] if isinstance(name, str) else PowerExponential(name)
    stretch = Stretch((centre - origin) / widths, scales * widths, bends * widths)
    return Hyperparameters(kernel, stretch, memory["noise"])
