"""From a study and its table of runs to what the fit takes."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from robustcli._moved import formerly
from robustcli.adapters.factors import decision_box, environment_of, fixed_symbols
from robustcli.arrays import Flags
from robustcli.config.study import Study, error_name
from robustcli.fitting.task import FitSettings
from robustcli.metamodels.selection import FitOptions, lssvm_options
from robustcli.metamodels.transforms import Compression
from robustcli.metamodels.trends import DEGREES
from robustcli.pipeline.context import Context
from robustcli.pipeline.facts import is_refined, is_settling, limited_by_refine, table_of_runs
from robustcli.runs.tables import coded, describe_run, failed_rows
from robustcli.sampling.axes import Box
from robustcli.sampling.environment import Environment
from robustcli.simulators.identity import is_random
from robustcli.surrogates.data import Dataset
from robustcli.tuning import SelectionTuning

_COMPRESSION = ["_output", "_low", "_high", "_scale"]


@formerly(
    "decisions",
    "conditions",
    "inputs",
    "distances",
    "ok",
    "output",
    "compressed",
    "samples",
    "require_variation",
    "require_size",
)
@dataclass(frozen=True)
class Observations:
    """A table of runs with its study, for messages that name them. The numerics take `data`."""

    study: Study
    source: str  # the file to name in messages
    runs: pd.DataFrame
    box: Box
    environment: Environment
    is_seeded: bool = False
    is_narrowed: bool = False
    compressions: Mapping[str, Compression] = field(default_factory=dict)

    @cached_property
    def data(self) -> Dataset:
        study, runs = self.study, self.runs
        return Dataset(
            source=self.source,
            names=tuple(study.varying_factors),
            fixed=fixed_symbols(study),
            box=self.box,
            environment=self.environment,
            values=coded(study, runs, study.varying_factors),
            outputs={name: np.asarray(runs[name], dtype=float) for name in study.config.outputs},
            ok=np.asarray(runs["_status"] == "ok"),
            failed=failed_rows(runs),
            scenarios=runs["_scenario"].to_numpy(),
            replications=runs["_replication"].to_numpy(),
            seeds=runs["_seed"].to_numpy(),
            weights=np.asarray(runs["_weight"], dtype=float),
            is_random=self.is_seeded,
            is_narrowed=self.is_narrowed,
            compressions=self.compressions,
            errors={
                at: study.uncertain_factors.index(error_name(name))
                for at, name in enumerate(study.free_decisions)
                if error_name(name) in study.uncertain_factors
            },
            error_forms={
                at: study.config.decisions[name].error_form
                for at, name in enumerate(study.free_decisions)
            },
        )

    @property
    def is_replicated(self) -> bool:
        return bool(self.runs.duplicated(["_point", "_scenario"]).any())


def observe(context: Context, runs: pd.DataFrame) -> tuple[Observations, list[str]]:
    study, directory, warnings = context.study, context.directory, []
    for name, value in study.constants.items():
        if not (matching := _has(study, runs, name, value)).all():
            shown = study.categories[name][0] if name in study.categories else f"{value:.12g}"
            cause = f"the config fixes {name} at {shown}"
            warnings.append(f"{(~matching).sum()} runs were left out, as {cause}")
            runs = runs[matching]
    for name, categories in study.categories.items():
        if not (known := runs[name].isin(categories)).all():
            cause = f'{name} has no category "{runs[name][~known].iloc[0]}" any more'
            warnings.append(f"{(~known).sum()} runs were left out, as {cause}")
            runs = runs[known]
    if not (usable := is_modelled(study, runs)).all():
        cause = "a factor is now modelled by a logarithm or a root that their values do not have"
        warnings.append(f"{(~usable).sum()} runs were left out, as {cause}")
        runs = runs[usable]
    table = table_of_runs(study) if directory.provenance("simulations") else None
    source = str(study.file(table) if table else directory.path("simulations"))
    source += " (at the values that the config fixes)" * bool(warnings)
    space = decision_box(study), environment_of(study)
    return Observations(study, source, runs, *space, is_random(study, directory)), warnings


def is_modelled(study: Study, runs: pd.DataFrame) -> Flags:
    """Earlier runs may have other constants, or values beyond a factor's present scale."""
    box = Box(decision_box(study).axes + environment_of(study).box.axes)
    with np.errstate(all="ignore"):
        usable = np.isfinite(box.to_unit(coded(study, runs, study.varying_factors))).all(axis=1)
    for name, value in study.constants.items():
        usable &= _has(study, runs, name, value)
    return np.asarray(usable)


def _has(study: Study, runs: pd.DataFrame, name: str, value: float) -> Flags:
    return np.asarray(np.isclose(coded(study, runs, [name])[:, 0], value, rtol=1e-9, atol=0))


def fit_settings(observations: Observations, settles: bool = False) -> FitSettings:
    study, settles = observations.study, settles or is_settling(observations.study)
    fit, design = study.config.fit, study.config.design
    may_be_random = table_of_runs(study) is not None or observations.is_seeded
    noise, is_searched = fit.noise, is_refined(study)
    if settles:  # each run has its own seed, and among many inputs no runs lie close together
        noise = "estimate" if noise == "auto" and observations.is_seeded else noise
        is_searched = (
            len(study.varying_factors) - len(observations.data.errors) < SelectionTuning.many_inputs
        )
    options = FitOptions(
        fit.kernel, noise, may_be_random, DEGREES[fit.trend], fit.engine, is_searched
    )
    return FitSettings(
        options=lssvm_options(options) if fit.metamodel == "lssvm" else options,
        is_polynomial=fit.metamodel == "rsm",
        approach=design.approach,
        sampling=design.sampling,
        scenarios=design.scenarios,
        two_level=(fit.two_level.points, fit.two_level.scenarios) if fit.two_level else None,
        seed=study.config.seed,
        limited=limited_by_refine(study),
        transforms=_transforms(observations),
        is_settling=settles,
    )


def _transforms(observations: Observations) -> dict[str, str]:
    study, data = observations.study, observations.data
    asked = {name: study.config.fit.transform_of(name) for name in study.config.outputs}
    for name in (name for name in asked if asked[name] == "log"):
        if len(rows := np.flatnonzero(data.ok & (data.outputs[name] <= 0))):
            run = describe_run(study, observations.runs, int(rows[0]))
            cause = f"log needs results above 0, but {name} is {data.outputs[name][rows[0]]:.7g}"
            raise study.error(("fit", "transform"), f"{cause} in {run}; use auto")
    return {name: each for name, each in asked.items() if each != "auto"}


def compressions_to_frame(compressions: Mapping[str, Compression]) -> pd.DataFrame:
    rows = [(output, *astuple(each)) for output, each in compressions.items()]
    return pd.DataFrame(rows, columns=_COMPRESSION)


def compressions_from_frame(frame: pd.DataFrame) -> dict[str, Compression]:
    return {
        output: Compression(*numbers)
        for output, *numbers in frame[_COMPRESSION].to_numpy().tolist()
    }
