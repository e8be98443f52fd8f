"""Whether a stage's artifacts still follow from the config and from what the stage read."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from robustcli.errors import Exit, PoorFitError, StaleError
from robustcli.pipeline.context import Context
from robustcli.pipeline.graph import RANDOM, STAGES, Stage, writer
from robustcli.pipeline.upgrades import as_recorded, outdated_because
from robustcli.simulators.identity import is_random
from robustcli.store.run_directory import file_name

_MOST_REASONS = 4


@dataclass(frozen=True)
class State:
    name: str  # fresh, missing, stale or skipped
    reason: str = ""
    users_file: bool = False


def settings_of(stage: Stage, context: Context) -> dict[str, Any]:
    is_seeded = stage.asks_if_random and is_random(context.study, context.directory)
    return stage.settings(context.study) | ({RANDOM: True} if is_seeded else {})


def input_hashes(stage: Stage, context: Context) -> dict[str, str]:
    found = {name: context.directory.find(name) for name in stage.inputs(context.study)}
    if stage.takes_what_exists:
        found = {
            n: each for n, each in found.items() if state_of(writer(n), context).name == "fresh"
        }
    artifacts = {file_name(name): each.content if each else "" for name, each in found.items()}
    return artifacts | stage.files(context.study)


def written_by(stage: Stage, context: Context) -> list[str]:
    """With the extras that it wrote for this study."""
    provenance = context.directory.provenance(stage.writes[0])
    extras = provenance.summary.get("extras", ()) if provenance else ()
    return [*stage.writes, *(name for name in stage.extras if name in extras)]


def own_state(stage: Stage, context: Context) -> State:
    """Judged by the files as they are, whether or not earlier stages are up to date."""
    verdicts = context.directory.verdicts
    if stage.name not in verdicts:
        verdicts[stage.name] = _judge(stage, context)
    state: State = verdicts[stage.name]
    return state


def _judge(stage: Stage, context: Context) -> State:
    if reason := stage.skipped_because(context.study):
        return State("skipped", reason)
    for name in written_by(stage, context):
        artifact, file = context.directory.find(name), file_name(name)
        if artifact is None:
            return State("missing", f"there is no {file}")
        if not artifact.readable:
            return State("stale", f"{file} is not a readable parquet file", stage.swappable)
        if artifact.provenance is None and stage.swappable:
            use = "is used as it is, whatever the config now says of the design or the simulator"
            return State("fresh", f"{file} is your own or was edited, and {use}", True)
        if artifact.provenance is None or artifact.provenance.stage != stage.name:
            return State("stale", f"{file} was changed outside robustcli")
    today = settings_of(stage, context), input_hashes(stage, context)
    for provenance in filter(None, map(context.directory.provenance, written_by(stage, context))):
        settings, inputs = as_recorded(provenance, *today, context.study)
        reasons = [
            f"{key} changed{_from_to(provenance.config, settings, key)}"
            for key in _differences(provenance.config, settings)
        ]
        reasons += [
            f"{file} {'changed' if file in inputs else 'no longer counts'}"
            for file in _differences(provenance.inputs, inputs)
            if provenance.inputs.get(file) or inputs.get(file)  # an older format knew fewer
        ]
        if reasons:
            return State("stale", "; ".join(reasons[:_MOST_REASONS]))
        for file in provenance.summary.get("files", ()):
            if not (context.directory.root / file).exists():
                return State("missing", f"there is no {file}")
        if reason := stage.unfinished_because(context.study, provenance.summary):
            return State("stale", reason)
        if reason := outdated_because(stage, provenance, context):
            return State("stale", reason)
    return State("fresh")


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in old | new if key not in old or key not in new or old[key] != new[key]]


def _from_to(old: dict[str, Any], new: dict[str, Any], key: str) -> str:
    before, after = (
        json.dumps(side[key], ensure_ascii=False) if key in side else "unset" for side in (old, new)
    )
    return f" from {before} to {after}" if len(before + after) < 90 else ""


def first_unready(last: Stage, context: Context) -> tuple[Stage, State] | None:
    """The earliest stage that is not fresh, among `last` and those that it stands on."""
    needed = {last.name}
    earliest = None
    for stage in reversed(STAGES.values()):
        if stage.name in needed:
            state = own_state(stage, context)
            if not state.users_file:
                needed.update(writer(name).name for name in stage.inputs(context.study))
            if state.name != "fresh":
                earliest = stage, state
    return earliest


def state_of(stage: Stage, context: Context) -> State:
    state = own_state(stage, context)
    if state.name == "fresh" and (earlier := first_unready(stage, context)):
        return State("stale", f"{earlier[0].name} is {earlier[1].name}: {earlier[1].reason}")
    return state


def require_fresh(artifacts: list[str], context: Context) -> None:
    for name in artifacts:
        needed = writer(name)
        if unready := first_unready(needed, context):
            stage, state = unready
            command = context.command("run", f"--until {needed.name}")
            if stage is needed or state.users_file:
                command = context.command(stage.name, "--force" * state.users_file)
            raise _not_ready(context.directory.path(name), stage, state, command)


def require_fresh_as_made(artifact: str, context: Context) -> None:
    """For a stage that was run by name, though the config lacks its section: all else counts."""
    stage, made = writer(artifact), context.directory.provenance(artifact)
    require_fresh(stage.inputs(context.study), context)
    own = {k: v for k, v in (made.config if made else {}).items() if k.split(".")[0] == stage.name}
    as_made = replace(stage, derived=lambda study: stage.derived(study) | own)
    if (state := _judge(as_made, context)).name != "fresh":
        raise _not_ready(
            context.directory.path(artifact), stage, state, context.command(stage.name)
        )


def _not_ready(path: Path, stage: Stage, state: State, command: str) -> StaleError:
    cause = f"{stage.name} is {state.name}: {state.reason}"
    return StaleError(f"{path} is not ready, as {cause}.\nRun: {command}")


def require_accepted_fit(context: Context) -> None:
    provenance = context.directory.provenance("model")
    if provenance and provenance.exit_code == Exit.POOR_FIT:
        raise PoorFitError("\n".join(provenance.summary["missed"]))
