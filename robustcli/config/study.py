"""A validated study, and what follows from its config."""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from robustcli import limits
from robustcli._moved import formerly
from robustcli.arrays import Floats
from robustcli.config.distributions import Random
from robustcli.config.factors import Decision
from robustcli.config.goals import TradeOff
from robustcli.config.histories import Listed, Observed
from robustcli.config.issues import Issues
from robustcli.config.schema import Config, Confirm, Replications
from robustcli.errors import InputError
from robustcli.problem.problem import Constraint, Problem
from robustcli.problem.statistics import Statistic
from robustcli.sampling.axes import ErrorForm
from robustcli.tuning import BudgetTuning


def error_name(decision: str) -> str:
    """An implementation error is one more environmental factor, which is added to its decision."""
    return f"error({decision})"


@formerly(rules="decision_constraints")
@dataclass(frozen=True)
class Study:
    path: Path
    config: Config
    problem: Problem
    trade_off: TradeOff | None
    issues: Issues

    def error(self, key: tuple[str, ...], cause: str) -> InputError:
        return InputError(f"{self.issues.place(key)}: {cause}")

    def with_section(self, stage: str) -> "Study":
        """For a stage that is asked for by name, though the config lacks its optional section."""
        if stage == "refine" and self.config.refine is None:
            cause = "needs a budget, as in --set budget=100 or --set refine.budget=20"
            if self.config.simulator.table is not None:
                cause = "makes no runs for a `table`; add the runs that `suggest` names to it"
            raise self.error(("refine",), cause)
        if stage != "confirm" or self.config.confirm is not None:
            return self
        if self.config.simulator.table is not None:
            raise self.error(("simulator", "table"), "cannot make the new runs that confirm needs")
        return replace(self, config=self.config.model_copy(update={"confirm": Confirm()}))

    def file(self, name: str) -> Path:
        return self.path.parent / Path(name).expanduser()

    @cached_property
    def environment(self) -> dict[str, Random]:
        errors = {error_name(name): d.error for name, d in self.config.decisions.items() if d.error}
        return {**self.config.environment, **errors}

    def key_of(self, factor: str) -> tuple[str, ...]:
        """Where the config describes an environmental factor."""
        erring = (name for name in self.config.decisions if error_name(name) == factor)
        return next((("decisions", name, "error") for name in erring), ("environment", factor))

    @property
    def factors(self) -> dict[str, Decision | Random]:
        return {**self.config.decisions, **self.environment}

    @property
    def inputs(self) -> list[str]:
        """The factors that the simulator is given."""
        return [*self.config.decisions, *self.config.environment]

    @cached_property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """By factor. The numerics know a category by its code, which is its place here."""
        return {name: f.categories for name, f in self.factors.items() if f.categories}

    @cached_property
    def properties(self) -> dict[str, tuple[str, dict[str, float]]]:
        """Each with its factor, and its value for each category."""
        factors = self.factors.items()
        return {own: (name, values) for name, f in factors for own, values in f.properties.items()}

    def symbols_of(self, rows: Any) -> dict[str, Any]:
        """What a goal may name of a table or of its row: numbers, and properties of categories."""
        found = {name: rows[name] for name in self.config.decisions if name not in self.categories}
        for name, (factor, values) in self.properties.items():
            if factor in self.config.decisions:
                found[name] = np.vectorize(values.get, otypes=[float])(rows[factor])[()]
        return found

    @cached_property
    def relative_errors(self) -> dict[str, ErrorForm]:
        """By decision. The numerics take such an error as its draw, and tables as its amount."""
        decisions = self.config.decisions.items()
        return {name: d.error_form for name, d in decisions if d.error_form != ErrorForm()}

    @cached_property
    def constants(self) -> dict[str, float]:
        return {name: f.constant for name, f in self.factors.items() if f.constant is not None}

    # Both lists are sorted, so that the order of the config's keys never changes a result.
    @property
    def free_decisions(self) -> list[str]:
        return sorted(self.config.decisions.keys() - self.constants.keys())

    @property
    def uncertain_factors(self) -> list[str]:
        return sorted(self.environment.keys() - self.constants.keys())

    @property
    def history_files(self) -> dict[str, str]:
        """By factor."""
        return {name: f.data for name, f in self.environment.items() if isinstance(f, Observed)}

    @property
    def has_history(self) -> bool:
        return any(
            isinstance(self.environment[n], Listed | Observed) for n in self.uncertain_factors
        )

    @property
    def rank_correlations(self) -> tuple[list[str], Floats]:
        """The factors that are correlated, and their matrix."""
        given = [each for each in self.config.correlation if not self.constants.keys() & each[:2]]
        names = sorted({name for first, second, _ in given for name in (first, second)})
        matrix = np.eye(len(names))
        for first, second, rank in given:
            pair = [names.index(first), names.index(second)]
            matrix[pair, pair[::-1]] = rank
        return names, matrix

    @property
    def decision_constraints(self) -> list[Constraint]:
        """The constraints that every run keeps. The frontier must look beyond the one it varies."""
        varied = self.trade_off.constraint if self.trade_off else None
        return [each for each in self.problem.decision_constraints if each != varied]

    @property
    def replications(self) -> tuple[int, int, float | None]:
        """The fewest and the most, and the relative error that decides between them."""
        given = self.config.design.replications or Replications(min=1, max=1)
        return given.min, given.max, given.relative_error if given.min < given.max else None

    @property
    def varying_factors(self) -> list[str]:
        """The columns of a point over decisions and environment."""
        return self.free_decisions + self.uncertain_factors

    def in_order(self, names: list[str]) -> list[str]:
        """As the config lists them, which is the order for a reader."""
        return [name for name in self.factors if name in names]

    @property
    def is_joint(self) -> bool:
        """Whether the design is Approach 2's. With no environment the approaches are one."""
        return self.config.design.approach == 2 and bool(self.uncertain_factors)

    @property
    def dimensions(self) -> int:
        """Of the space in which the design places its points."""
        return len(self.free_decisions) + self.is_joint * len(self.uncertain_factors)

    @property
    def points(self) -> int:
        count, given = self.dimensions, self.config.design.points
        classical = {
            "factorial": given or (3 if count <= 5 else 2) ** count,
            "ccd": 2**count + 2 * count + 1 if count > 1 else 3,
            "box-behnken": 2 * count * (count - 1) + 1,
        }
        usual = given or self._first_points or (20 if self.is_joint else 10) * count + self._extra
        return int(max(classical.get(self.config.design.method, usual), 2))

    @property
    def budget(self) -> int | None:
        """A `table` makes no runs, and so has none to keep."""
        return self.config.budget if self.config.simulator.table is None else None

    @property
    def first_size(self) -> int:
        """The points from which sequential sampling can start."""
        inputs = len({*self.varying_factors} & {*self.inputs}) if self.is_joint else self.dimensions
        return BudgetTuning.first_per_input * (inputs + 1) + self._extra

    @property
    def _extra(self) -> int:
        """Points for the categories that are more than a number's usual share can show."""
        names = self.varying_factors if self.is_joint else self.free_decisions
        return 2 * sum(max(len(self.categories.get(name, ())) - 2, 0) for name in names)

    @property
    def _first_points(self) -> int | None:
        if (budget := self.budget) is None:
            return None
        affordable = budget // (self.scenarios * self.replications[1])
        if not self.free_decisions:
            return min(affordable, limits.KRIGING_POINTS)
        share = max(int(BudgetTuning.most_in_first * affordable), min(affordable, 4), 2)
        is_rsm = self.config.fit.metamodel == "rsm"
        return max(min(self.first_size, share), self.polynomial_terms * is_rsm)

    @property
    def polynomial_terms(self) -> int:
        decisions, factors = len(self.free_decisions), len(self.uncertain_factors)
        return (decisions + 1) * (decisions + 2) // 2 + self.is_joint * factors * (decisions + 1)

    @property
    def scenarios(self) -> int:
        """Of a crossed design."""
        if self.is_joint or not self.uncertain_factors:
            return 1
        usual = max(25, 5 * len(self.uncertain_factors))
        if self.budget is not None:
            usual = min(usual, max(math.isqrt(self.budget), 2 * len(self.uncertain_factors) + 1))
        return self.config.design.scenarios or usual

    @property
    def reported_statistics(self) -> list[Statistic]:
        """The mean and std of every output, and whatever else the problem uses."""
        usual = [Statistic(kind, name) for name in self.config.outputs for kind in ("mean", "std")]
        return list(dict.fromkeys([*usual, *self.problem.statistics]))

    @property
    def has_frontier(self) -> bool:
        return bool(self.trade_off or self.problem.others)

    @property
    def baseline(self) -> Floats | None:
        """The free decisions' values, with a category as its code."""
        if (given := self.config.baseline) is None:
            return None
        codes = {n: own.index(str(given[n])) for n, own in self.categories.items() if n in given}
        return np.array([codes.get(name, given[name]) for name in self.free_decisions], float)

    @property
    def all_statistics(self) -> list[Statistic]:
        """Of the problem and of its frontier."""
        return (self.trade_off.problem if self.trade_off else self.problem).statistics

    @cached_property
    def _flat(self) -> dict[str, Any]:
        # Defaults are left out, so that a key added by a later release makes nothing stale.
        values = self.config.model_dump(exclude_defaults=True)
        values["outputs"] = sorted(self.config.outputs)
        for name, form in self.relative_errors.items():
            values["decisions"][name]["error"]["percentages"] = astuple(form)
        for name, factor in self.factors.items():
            if factor.categories:  # a name may hold dots, and the order pairs names with weights
                section = "decisions" if name in self.config.decisions else "environment"
                given = values[section][name].pop("values")
                names = factor.categories if section == "decisions" else list(given)
                values[section][name] |= {"values": names, "properties": factor.properties}
        if self.budget is not None and (refine := self.config.refine):
            values["refine"] = refine.model_dump(exclude_unset=True)  # `batch: 1` is a choice here
        return dict(_flatten(values))

    def settings(self, *keys: str) -> dict[str, Any]:
        """The values at and below the given dotted keys, by dotted key."""
        below = tuple(f"{key}." for key in keys)
        return {key: value for key, value in self._flat.items() if f"{key}.".startswith(below)}


def _flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict) and value:
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _plain(value)


def _plain(value: Any) -> Any:
    """A value that is equal to itself after a trip through JSON."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
