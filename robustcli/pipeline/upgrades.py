"""How artifacts of earlier formats are judged: they recorded less, and had some results wrong."""

from typing import Any

from robustcli.config.study import Study
from robustcli.pipeline.context import Context
from robustcli.pipeline.facts import is_refined
from robustcli.pipeline.graph import RANDOM, RULES, STAGES, Stage
from robustcli.simulators.identity import code_versions
from robustcli.store.provenance import Provenance
from robustcli.store.run_directory import file_name

_FULLY_RECORDED = 4  # the format from which a stage records all that it reads
_SAMPLES_TAILS = 5
_SPACE = ("decisions", "environment", "correlation")
_SOLVING = (*_SPACE, "outputs", "fit.", "the ")  # a derived setting's name starts with "the"
_UNRECORDED = {
    "simulate": ("the whole-number ",),
    "refine": ("fit.", "the "),
    "fit": ("the outputs ", "the use ", RANDOM),
    **dict.fromkeys(("optimize", "pareto", "bootstrap", "confirm"), _SOLVING),
}
_ALWAYS_RECORDED = ("refinements", "model", "optimum", "pareto", "bootstrap", "confirmation")


def as_recorded(
    made: Provenance, settings: dict[str, Any], inputs: dict[str, str], study: Study
) -> tuple[dict[str, Any], dict[str, str]]:
    """Today's settings and inputs, as the release that made the artifact would have seen them."""
    if made.format_version < _SAMPLES_TAILS and made.stage == "bootstrap":  # it had no verdict
        settings = {k: v for k, v in settings.items() if not k.startswith("the use of")}
    if made.format_version >= _FULLY_RECORDED:
        return settings, inputs
    # The designs of format 1 covered the whole box, and their runs stand.
    new = _UNRECORDED.get(made.stage, ()) + (RULES,) * (made.format_version == 1)
    settings = {k: v for k, v in settings.items() if k in made.config or not k.startswith(new)}
    if made.stage in ("pareto", "bootstrap", "confirm", "report"):
        later = {*study.history_files.values(), *map(file_name, STAGES["report"].reads)}
        later -= set(map(file_name, _ALWAYS_RECORDED))
        inputs = {k: v for k, v in inputs.items() if k in made.inputs or k not in later}
    if "simulator.python" in settings and "simulator.version" not in settings:
        current, *former = code_versions(study)
        for code in (code for code in former if code.items() <= made.inputs.items()):
            return settings, {k: v for k, v in inputs.items() if k not in current} | code
    return settings, inputs


def outdated_because(stage: Stage, made: Provenance, context: Context) -> str:
    """Why an artifact cannot stand, though nothing that it recorded has changed."""
    if made.format_version >= _FULLY_RECORDED:
        return ""
    study, directory = context.study, context.directory
    model = directory.provenance("model")
    if "model" in stage.reads and model and model.format_version >= _FULLY_RECORDED:
        return "an earlier release made it, and did not record the environment"
    if is_refined(study) and directory.find("compression") and _had_other_units(stage, study):
        return "an earlier release made it, with a compressed output in other units"
    return ""


def _had_other_units(stage: Stage, study: Study) -> bool:
    if stage.name == "fit":
        return study.config.optimize.randomness == "include"
    limited = study.problem.limits_on_means
    varied = (each for each in study.all_statistics if limited.keys() & set(each.outputs))
    return stage.name == "pareto" and any(each.measure.needs != "moments" for each in varied)


def corrections(stage: Stage, made: Provenance, context: Context) -> list[str]:
    """Warnings for results that stay fresh, since new ones could cost further runs of `confirm`."""
    problem, is_oldest = context.study.problem, made.format_version < _FULLY_RECORDED
    has_chance = any(each.measure.is_probability for each in problem.statistics)
    if stage.name == "optimize" and made.format_version < _SAMPLES_TAILS and problem.has_rare_tail:
        fault = "had too few scenarios to see a rare tail"
    elif stage.name == "confirm" and is_oldest and problem.constrained_statistics:
        fault = 'could say "met" on too few runs'
    elif stage.name == "optimize" and is_oldest and has_chance:
        fault = "could bias the probability of a skewed output"
    else:
        return []
    command = context.command("run" if stage.name == "optimize" else stage.name, "--force")
    return [
        f"{stage.name} was made by an earlier release, which {fault}. To redo it, run: {command}"
    ]
