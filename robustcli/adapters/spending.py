"""`refine` under a `budget`. The journal is its memory, so no edit of the config loses a run."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustcli import limits
from robustcli.adapters import steps
from robustcli.adapters.observations import observe
from robustcli.adapters.sequential import Search, policy_of, reason_to_stop
from robustcli.config.schema import Refine
from robustcli.pipeline.context import Context
from robustcli.pipeline.facts import is_settling
from robustcli.runs.finished import (
    as_logged,
    finished_runs,
    from_log,
    joined,
    journal_keys,
    steps_of,
)
from robustcli.runs.maker import RunMaker
from robustcli.sequential.policy import Proposal
from robustcli.sequential.state import SearchState
from robustcli.simulators.identity import history_hashes
from robustcli.store.journal import Journal
from robustcli.store.provenance import hash_json
from robustcli.tuning import BudgetTuning

_DECIDING = ("seed", "decisions", "environment", "correlation", "design", "fit", "optimize")


class Spending:
    """What is known after `first` and all other finished runs, and what to ask next."""

    def __init__(self, context: Context, first: pd.DataFrame, journal: Journal) -> None:
        study = self._study = context.study
        self._context, self._first, self._journal = context, first, journal
        self.options, self.log = study.config.refine or Refine(), steps_of(journal)
        keys = (*_DECIDING, "refine.criterion", "refine.domain_reduction", "bootstrap.confidence")
        self._identity = hash_json([study.settings(*keys), history_hashes(study)])[:20]
        self.update()
        self.policy = policy_of(observe(context, self.runs)[0], self.options)
        self._scenarios = steps.crossed_scenarios(study, self.runs, self.policy.local.approach)
        self.cost = len(self._scenarios) * study.replications[0]

    def update(self) -> None:
        study, journal = self._study, self._journal
        self.added = finished_runs(study, journal, self._first)
        self.runs = joined(self._first, self.added)
        rows = {key: row for row, key in enumerate(journal_keys(study, journal, self.runs)) if key}
        self._made: list[tuple[Mapping[str, Any], pd.DataFrame]] = []
        for line in self.log.steps:
            if (design := from_log(study, line["runs"])) is not None:
                keys = journal_keys(study, journal, design)
                found = {at: rows[key] for at, key in enumerate(keys) if key in rows}
                self._made.append(
                    (line, self.runs.iloc[list(found.values())].set_axis(list(found)))
                )
        self._own = [each for each in self._made if each[0]["identity"] == self._identity]
        self.forecasts = steps.forecasts_frame(
            [row for each in self._made for row in steps.forecast_rows(*each)]
        )

    @property
    def state(self) -> SearchState:
        state = SearchState(**self._own[-1][0]["state"]) if self._own else self.policy.local.start()
        if not is_settling(self._study):
            return state
        return replace(state, surprises=steps.surprises_of(self.forecasts, len(self.runs)))

    @property
    def trace(self) -> list[dict[str, Any]]:
        return [
            {"_step": number, "_runs": line["before"]} | line["trace"]
            for number, (line, _) in enumerate(self._own, 1)
        ]

    @property
    def refinements(self) -> pd.DataFrame:
        chosen = self.added["_run"].isin([run for _, made in self._made for run in made["_run"]])
        return self.added.assign(_origin=np.where(chosen, "refine", "earlier"))

    @property
    def further(self) -> int:
        """The runs that steps have made."""
        return sum(len(made) for _, made in self._made)

    def unmade(self) -> pd.DataFrame | None:
        """Of the last step, if a kill or a smaller budget cut it short."""
        if not self._own or self._own[-1][0] is not self.log.steps[-1]:
            return None
        line, made = self._own[-1]
        design = from_log(self._study, line["runs"])
        assert design is not None
        left = design.drop(index=made.index)
        return (
            left.assign(_run=self.runs["_run"].max() + 1 + np.arange(len(left)))
            if len(left)
            else None
        )

    def propose(self) -> Proposal:
        data = observe(self._context, self.runs)[0].data
        return self.policy.propose(data, self.state, len(self._own))

    def design(self, step: Proposal) -> pd.DataFrame:
        return steps.design_of(self._study, self.runs, step.values, self._scenarios)

    def note(self, step: Proposal) -> None:
        line = steps.logged(self._study, step) | {"runs": as_logged(self._study, self.design(step))}
        del line["values"]
        self.log.append(line | {"identity": self._identity, "before": len(self.runs)})

    @property
    def is_borne_out(self) -> bool:
        """Enough runs were made after the answer was settled, and came out as then expected."""
        squares: dict[str, list[float]] = {}
        for line, made in reversed(self._own):
            if not line["settled"]:
                return False
            for _, output, *_, score in steps.forecast_rows(line, made):
                widening = line["state"]["surprises"].get(output, 1.0)
                squares.setdefault(output, []).append((score / widening) ** 2)
            if min(map(len, squares.values()), default=0) >= BudgetTuning.fewest_forecasts:
                return bool(max(map(np.mean, squares.values())) <= BudgetTuning.borne_out**2)
        return False


def spend(context: Context, first: pd.DataFrame, maker: RunMaker) -> Search:
    spending, stop = Spending(context, first, maker.journal), "the budget is spent"
    most, started = spending.options.budget, time.monotonic()

    def room() -> int:
        points = (limits.KRIGING_POINTS - len(spending.runs) // spending.cost) * spending.cost
        runs = min(maker.room, points, np.inf if most is None else most - spending.further)
        return int(runs) // spending.cost * spending.cost

    with context.reporter.progress(max(room(), 0)) as advance:
        while context.makes_runs and room() > 0:
            if (design := spending.unmade()) is None:
                maker.expect(min(room(), spending.options.batch * spending.cost))
                step = spending.propose()
                if step.is_settled and spending.is_borne_out:
                    stop = "the answer is settled, and fresh runs bore the model out"
                    break
                if reason := reason_to_stop(step, spending.options, time.monotonic() - started):
                    stop = reason
                    break
                spending.note(step)
                design = spending.design(step)
            before = maker.journal.spent
            maker.results(design[: room()], progress=False)
            spending.update()
            steps.show_best(context.study, spending.trace, advance)
            for _ in range(maker.journal.spent - before):
                advance()
    added = spending.refinements
    return Search(spending.policy, added, spending.trace, spending.forecasts, spending.state, stop)
