"""From a study's `simulator` section to something that a worker can run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustcli import limits
from robustcli.config.study import Study, error_name
from robustcli.simulators.bundle import Bundle
from robustcli.simulators.command import Beside, CommandSimulator
from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.templates import Template, TemplateError
from robustcli.simulators.vectorized import VectorizedSimulator
from robustcli.stages.simulator_identity import (
    code_files,
    command_words,
    copied_files,
    data_files,
    program_identity,
    source_of,
)
from robustcli.store.text import read_bytes

_VISIBLE_ROUNDING = 1e-3  # of a factor's range


def simulator_of(
    study: Study, work: Path, repeat: bool = False
) -> PythonSimulator | CommandSimulator:
    options, outputs = study.config.simulator, list(study.config.outputs)
    if options.command is None:
        kind = VectorizedSimulator if options.vectorized else PythonSimulator
        return kind(source_of(study), study.inputs, options.parameters, outputs)
    fractional = {name for name, factor in study.factors.items() if not factor.whole}
    examples: dict[str, Any] = {
        name: 1.5 if fractional & {name, error_name(name)} else 1 for name in study.inputs
    }
    examples |= options.parameters | {"_seed": 1, "_run": 1, "_replication": 0}
    try:
        words = [
            word if isinstance(word, Beside) else Template.of_text(word, examples)
            for word in command_words(study)
        ]
    except TemplateError as error:
        raise study.error(("simulator", "command"), str(error)) from error
    return CommandSimulator(
        folder=study.path.parent.resolve(),
        work=work.absolute(),
        identity=program_identity(study),
        words=words,
        templates=dict(_templates(study, examples)),
        files=copied_files(study),
        parameters=options.parameters,
        outputs=outputs,
        patterns=options.results.patterns if options.results else {},
        results_file=options.results.file if options.results else None,
        stdin=options.stdin,
        speaks_dakota=options.protocol == "dakota",
        repeat=repeat,
    )


def _templates(study: Study, examples: dict[str, Any]) -> Iterator[tuple[str, Template]]:
    for name, source in study.config.simulator.templates.items():
        try:
            data = read_bytes(study.file(source), limits.TABLE_BYTES)
            yield Path(name).as_posix(), Template.of_file(data, examples)
        except TemplateError as error:
            raise study.error(("simulator", "templates"), f"{source}: {error}") from error


def bundle_of(study: Study, simulator: PythonSimulator | CommandSimulator) -> Bundle:
    """An installed package stays behind: the workers have their own."""
    folder = study.path.parent.resolve()
    code = list(code_files(study).values())
    if isinstance(simulator, PythonSimulator):
        source = simulator.source
        if source.package_root != folder and source.file.parent not in source.roots:
            code = [file for file in code if file.is_relative_to(folder / "")]
            code = [file for file in code if not file.is_relative_to(source.package_root / "")]
    data = [folder / Path(name).expanduser() for name in data_files(study)]
    return Bundle.of(simulator, folder, [*code, *data])


def placeholder_warnings(study: Study, design: pd.DataFrame) -> list[str]:
    """Of factors that reach the program rounded, or perhaps not at all."""
    if study.config.simulator.command is None:
        return []
    simulator = simulator_of(study, Path())
    assert isinstance(simulator, CommandSimulator)
    templates = [*simulator.words, *simulator.templates.values()]
    fields = dict.fromkeys(f for t in templates if isinstance(t, Template) for f in t.fields)
    warnings = []
    used = {field.name for field in fields}
    absent = [name for name in study.varying_factors if name in study.inputs and name not in used]
    if absent and (simulator.templates or used & {*study.inputs}) and not simulator.speaks_dakota:
        names = ", ".join("{{" + name + "}}" for name in absent)
        warnings.append(
            f"no template and no word of the command has {names}; unless the program reads"
            " inputs.json, the study will find no effect"
        )
    for field in fields:
        if field.spec and field.name in study.varying_factors:
            values = design[field.name].drop_duplicates().head(1000)
            written = pd.to_numeric(pd.Series(map(field.text, values.tolist())), errors="coerce")
            error = np.nan_to_num(np.abs(written.to_numpy() - values.to_numpy())).max()
            if error > _VISIBLE_ROUNDING * np.ptp(values) > 0:
                placeholder = "{{" + f"{field.name}:{field.spec}" + "}}"
                warnings.append(
                    f"{placeholder} rounds by up to {error / np.ptp(values):.1%}"
                    " of the factor's range, which the model takes for noise; give it more digits"
                )
    return warnings
