"""The kinds `command` and `steps`."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustcli import limits
from robustcli.config.simulator import Results
from robustcli.grammar.functions import NoValueError
from robustcli.simulators import dakota
from robustcli.simulators.command import Beside, CommandSimulator
from robustcli.simulators.files import command_words, copied_files, data_files
from robustcli.simulators.kinds import dakota_order
from robustcli.simulators.kinds.base import SimulatorKind
from robustcli.simulators.results.folder import INPUTS, STDOUT, ResultFiles
from robustcli.simulators.runs import Batch, Simulator
from robustcli.simulators.source import locate
from robustcli.simulators.templates import Field, Template, TemplateError
from robustcli.store.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

_VISIBLE_ROUNDING = 1e-3  # of a factor's range
_RETRY_WAIT = 0.5  # seconds: a program may lack a licence or a file server for a moment
_MOST_SEARCHED_BYTES = 50_000_000


class CommandKind(SimulatorKind):
    key, leaves_folders = "command", True

    @property
    def name(self) -> str:
        return ", ".join(words[0] for words in self._options.commands)

    def called(self) -> Any:
        steps = self._options.commands
        return steps if len(steps) > 1 else steps[0]

    @cached_property
    def _resolved(self) -> list[list[str | Beside]]:
        return [command_words(self._study, at) for at in range(len(self._options.commands))]

    def code_files(self) -> dict[str, Path]:
        found, folder = {}, self._study.path.parent.resolve()
        for word in itertools.chain(*self._resolved):
            if isinstance(word, Beside):
                found[Path(word.path).as_posix()] = folder / word.path
                if word.path.endswith(".py"):
                    found |= locate(f"{word.path}:main", folder).files()
        return found

    @cached_property
    def _examples(self) -> dict[str, Any]:
        """A value of each placeholder's type, to try its format on."""
        numbers = {"_seed": 1, "_run": 1, "_replication": 0}
        return self.derivation.examples(self._study.categories) | numbers

    def _template(self, text: str, *key: str) -> Template:
        try:
            return Template.of_text(text, self._examples)
        except TemplateError as error:
            raise self._study.error(("simulator", *key), str(error)) from error

    @cached_property
    def _steps(self) -> list[list[Template | Beside]]:
        return [
            [word if isinstance(word, Beside) else self._template(word, self.key) for word in words]
            for words in self._resolved
        ]

    @cached_property
    def _env(self) -> dict[str, Template]:
        return {name: self._template(text, "env", name) for name, text in self._options.env.items()}

    @cached_property
    def _templates(self) -> dict[str, Template]:
        study, found = self._study, {}
        for name, source in self._options.templates.items():
            try:
                data = read_bytes(study.file(source), limits.TABLE_BYTES)
                found[Path(name).as_posix()] = Template.of_file(data, self._examples)
            except TemplateError as error:
                raise study.error(("simulator", "templates"), f"{source}: {error}") from error
        return found

    @cached_property
    def _fields(self) -> list[Field]:
        texts = [*itertools.chain(*self._steps), *self._templates.values(), *self._env.values()]
        return list(dict.fromkeys(f for t in texts if isinstance(t, Template) for f in t.fields))

    @cached_property
    def _placed(self) -> set[str]:
        return {field.name for field in self._fields}

    def takes_seed(self) -> bool:
        return "_seed" in self._placed

    @cached_property
    def _may_read_all(self) -> bool:
        """Unless it is given its inputs by placeholders, and nothing of it names inputs.json."""
        study, options = self._study, self._options
        if options.protocol or not self._placed & {*study.inputs, *self.derivation.further}:
            return True
        words = [*itertools.chain(*options.commands), *options.env.values(), options.stdin or ""]
        names = [*options.templates.values(), *data_files(study), *filter(os.path.isabs, words)]
        files = [*self.code_files().values(), *map(study.file, names)]
        return any(INPUTS in word for word in words) or any(map(_names_inputs_file, files))

    def _may_take(self, name: str) -> bool:
        return name in self._placed or self._may_read_all

    @property
    def reduces(self) -> bool:
        results = self._options.results
        return super().reduces or bool(results and (results.series or results.table))

    def _unplaced(self, counts_goals: bool) -> list[str]:
        """The factors that vary, and are in no placeholder and of no other use."""
        routes = self._routes(counts_goals)
        varying = (name for name in self._study.varying_factors if name in routes)
        return [name for name in varying if not self._placed & {*routes[name]}]

    def _build(self, work: Path, identity: str, repeat: bool) -> Simulator:
        study, options, results = self._study, self._options, self._options.results or Results()
        if options.inputs and not self._may_read_all and (unused := self._unplaced(True)):
            cause = "nothing uses it: it is in no placeholder, no formula and not in optimize"
            raise study.error(self._place_of(unused[0]), cause)
        is_dakota = options.protocol == "dakota"
        files = tuple(results.files) or (dakota.RESULTS if is_dakota else STDOUT,)
        return CommandSimulator(
            folder=study.path.parent.resolve(),
            work=work,
            identity=identity,
            words=self._steps[0],
            templates=self._templates,
            files=copied_files(study),
            parameters=options.parameters,
            outputs=self.derivation.results,
            patterns=results.patterns,
            stdin=options.stdin,
            speaks_dakota=is_dakota,
            repeat=repeat,
            later_steps=self._steps[1:],
            env=self._env,
            exit_codes=options.exit_codes or (0,),
            result_files=ResultFiles(
                files, results.table, results.series, results.fail_on, is_dakota
            ),
            strict=not self.reduces,
            keep=options.keep,
            retry_wait=_RETRY_WAIT if options.retry_wait is None else options.retry_wait,
            variables=dakota_order.by_type(study, self.derivation)
            if is_dakota and not self._listed_order
            else None,
        )

    def check_inputs(self, runs: Batch) -> list[str]:
        """Of values that are wider than their fields in a template."""
        sized = {
            (self._source_of(name), field): field in template.packed_fields
            for name, template in self._templates.items()
            for field in template.fields
            if field.width
        }
        warnings = []
        for values in self._values_of(runs) if sized else ():
            for source, field in list(sized):
                if len(text := field.text(values[field.name])) > field.width:
                    cause = f'{source}: {field}: "{text}" does not fit the width of {field.width}'
                    advice = "give it fewer digits, or a format with an exponent"
                    if sized.pop((source, field)):
                        cause += f", and would shift its neighbour; {advice}"
                        raise self._study.error(("simulator", "templates"), cause)
                    warnings.append(f"{cause}; if the program reads by columns, {advice}")
        return warnings

    def _source_of(self, template: str) -> str:
        sources = self._options.templates.items()
        return next(source for name, source in sources if Path(name).as_posix() == template)

    def _values_of(self, runs: Batch) -> Iterator[dict[str, Any]]:
        for run in runs:
            numbers = {"_seed": run.seed, "_run": run.number, "_replication": run.replication}
            with contextlib.suppress(NoValueError):  # that run fails, and says why
                further = self.derivation.of_run(run.inputs)
                yield run.inputs | further | self._options.parameters | numbers

    def warnings(self, design: "pd.DataFrame") -> list[str]:
        """Of factors that reach the program rounded, or perhaps not at all."""
        import pandas as pd

        study, options, fields, warnings = self._study, self._options, self._fields, []
        is_placing = options.templates or self._placed & {*study.inputs, *self.derivation.further}
        if is_placing and not options.protocol and (absent := self._unplaced(False)):
            names = ", ".join("{{" + name + "}}" for name in absent)
            warnings.append(
                f"no template and no word of the command has {names}; unless the program reads"
                " inputs.json, the study will find no effect"
            )
        for field in fields:
            if field.spec and field.name in {*study.varying_factors} - {*study.categories}:
                values = design[field.name].drop_duplicates().head(1000)
                written = pd.to_numeric(
                    pd.Series(map(field.text, values.tolist())), errors="coerce"
                )
                error = np.nan_to_num(np.abs(written.to_numpy() - values.to_numpy())).max()
                if error > _VISIBLE_ROUNDING * np.ptp(values) > 0:
                    warnings.append(
                        f"{field} rounds by up to {error / np.ptp(values):.1%}"
                        " of the factor's range, which the model takes for noise;"
                        " give it more digits"
                    )
        return warnings


class StepsKind(CommandKind):
    key = "steps"


def _names_inputs_file(path: Path) -> bool:
    if not os.path.isfile(path) or path.stat().st_size > _MOST_SEARCHED_BYTES:
        return False
    with contextlib.suppress(OSError):
        return INPUTS.encode() in path.read_bytes()
    return False
