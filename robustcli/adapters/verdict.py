"""The verdict on an answer, with its reason and its advice in the study's own names."""

from dataclasses import replace
from typing import Any

import numpy as np

from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.estimators.model import Model, surfaces_of
from robustcli.frontiers.scaling import Scaling
from robustcli.inference.decision_intervals import Resampled
from robustcli.inference.extrapolation import Unseen, unseen
from robustcli.inference.verdict import Doubt, Tolerance, doubt_of, trusted_share
from robustcli.latent.links import Step
from robustcli.pipeline.facts import budget_of, is_refined, table_of_runs
from robustcli.problem.expressions import statistics_in
from robustcli.problem.statistics import Statistic
from robustcli.sampling.streams import stream
from robustcli.settling.examination import Examiner
from robustcli.surrogates.linked import LinkedResponse

_RATES = 0.5, 1.5  # the powers of the number of runs by which errors fall: if rough, and if smooth
_MOST_TIMES = 30.0  # the runs so far, beyond which no estimate means anything
_MOSTLY = 0.7  # of an error's std


def tolerance_of(study: Study) -> Tolerance:
    given = study.config.optimize.tolerance
    return Tolerance(float(given[:-1]) / 100) if isinstance(given, str) else Tolerance(given, False)


def verdict_of(
    study: Study, model: Model, found: Resampled, is_feasible: bool, fit: dict[str, Any]
) -> dict[str, Any]:
    """`fit` is that stage's summary."""
    confidence = study.config.bootstrap.confidence
    doubt = doubt_of(found, study.problem, tolerance_of(study), confidence, is_feasible)
    return _verdict(study, model, found, doubt, fit)


def verdict_on_frontier(
    study: Study,
    model: Model,
    scaling: Scaling,
    points: Floats,
    levels: Floats,
    fit: dict[str, Any],
) -> dict[str, Any]:
    """That of the part which is in most doubt."""
    rng, confidence = stream(study.config.seed, "probes"), study.config.bootstrap.confidence
    examined = Examiner(model, tolerance_of(study), confidence, rng).along(scaling, points, levels)
    verdicts = [
        _verdict(replace(study, problem=each.problem), model, each.found, each.doubt, fit, True)
        for each in examined
        if each.doubt.is_feasible or not any(other.doubt.is_feasible for other in examined)
    ]
    worst = max(verdicts, key=lambda each: (each["_verdict"] != "settled", each["_regret"]))
    return worst | {"_regret": max(each["_regret"] for each in verdicts)}


def _verdict(
    study: Study,
    model: Model,
    found: Resampled,
    doubt: Doubt,
    fit: dict[str, Any],
    is_of_frontier: bool = False,
) -> dict[str, Any]:
    gap, share = unseen(found), trusted_share(model)
    words = (_FrontierWords if is_of_frontier else _Words)(study, model, found, doubt, fit)
    is_settled = doubt.is_settled(share) and gap is None and not fit.get("is_narrowed")
    if is_settled:
        reason, advice = words.settled()
    elif gap is not None and (gap.kind != "tail" or doubt.is_settled()):
        reason, advice = words.unseen(gap)
    elif not doubt.is_settled(share):
        reason, advice = words.in_doubt(share)
    else:
        reason = (
            "Only the box that refine reduced was judged, and a better decision may lie outside"
        )
        advice = "Use budget in place of refine.domain_reduction"
    return {
        "_verdict": "settled" if is_settled else "unsettled",
        "_regret": doubt.regret,
        "_reason": f"{reason}.",
        "_advice": f"{advice}.",
        "_tolerance": doubt.tolerance,
    }


class _Words:
    def __init__(
        self, study: Study, model: Model, found: Resampled, doubt: Doubt, fit: dict[str, Any]
    ) -> None:
        self._study, self._model, self._found, self._doubt = study, model, found, doubt
        self._runs = int(fit.get("runs") or len(model.explored))
        self._optimum: Floats = found.contests[0].points[0]
        self._level = f"{100 * doubt.confidence:g}% confidence"

    def _at_bounds(self) -> str:
        ends = [
            f"the {'upper' if place > 0.5 else 'lower'} bound of {name}"
            for name, place in zip(self._model.decisions, self._optimum, strict=True)
            if min(place, 1 - place) < 1e-6
        ]
        return ", ".join(ends[:3]) + f" and {len(ends) - 3} more" * (len(ends) > 3)

    def settled(self) -> tuple[str, str]:
        bounds, problem = self._at_bounds(), self._study.problem
        if not self._doubt.is_feasible:
            reason = f"With {self._level}, no decision within the bounds keeps all the limits"
            excesses = np.median(self._doubt.excesses[:, 1:], axis=0)
            broken = [
                c.text for c, own in zip(problem.constraints, excesses, strict=True) if own > 0
            ]
            advice = f"Ease the limit on {' or '.join(broken) or problem.constraints[0].text}"
            return reason, advice + f", or widen {bounds}" * bool(bounds)
        reason = f"With {self._level}, {self._nothing_better()}"
        reason += ", and the limits hold" * bool(problem.constrained_statistics)
        more = f", but the answer lies on {bounds}, so a wider range may gain more" * bool(bounds)
        return reason, f"No more runs are needed{more}"

    def _nothing_better(self) -> str:
        return (
            f"no decision is better by more than {self._doubt.regret:.2g} in"
            f" {self._study.problem.objective.text}, within the tolerance of"
            f" {self._doubt.tolerance:.3g}"
        )

    def _maybe_better(self) -> str:
        return (
            f"Another decision may be better by up to {self._doubt.regret:.2g} in"
            f" {self._study.problem.objective.text}, and the tolerance is"
            f" {self._doubt.tolerance:.3g}"
        )

    def unseen(self, gap: Unseen) -> tuple[str, str]:
        text = self._study.problem.criteria[gap.function].text
        if gap.kind == "failures":
            advice = (
                "Mend those runs, or keep them out with a bound or a constraint on the decisions"
            )
            return "Most runs near the answer failed, so the model only guesses there", advice
        if gap.kind == "flat":
            reason = (
                f"An output in {text} was the same in every run, and no run shows where it moves"
            )
            return reason, f"Check that the simulator uses its factors, or {self._more(self._runs)}"
        if gap.kind == "few":
            reason = f"{self._runs:,} runs are too few to test a model of this many factors"
            return reason, _capital(self._more(self._runs))
        factor = self._study.varying_factors[gap.factor]
        reason = f"The cases that decide {text} lie beyond the runs, above all in {factor}"
        return reason, _capital(self._more(max(10, self._runs // 5), is_aimed=True))

    def in_doubt(self, share: float) -> tuple[str, str]:
        doubt, problem = self._doubt, self._study.problem
        function = int(np.argmax(doubt.shortfalls))
        shortfall, criterion = doubt.shortfalls[function] / share, problem.criteria[function]
        if not doubt.is_feasible:
            chance = f"{doubt.chance_of_feasible:.0%}"
            reason = f"No decision seems to keep the limits, but one may, with a chance of {chance}"
            shortfall, criterion = 2.0, problem.criteria[max(function, 1)]
        elif doubt.is_settled():
            reason = (
                "The latest runs came out further from their forecasts than the model allows for"
            )
        elif function:
            reason = f"The answer may truly break {problem.constraints[function - 1]}"
        else:
            reason = self._maybe_better()
        statistics = statistics_in(criterion.expression) or problem.statistics
        return reason, self._remedy(statistics, max(shortfall, 1.2), function == 0)

    def _remedy(self, statistics: list[Statistic], shortfall: float, is_objective: bool) -> str:
        model, otherwise = self._model, ", or raise optimize.tolerance" * is_objective
        if any(map(self._rests_on_history, statistics)):
            times = min(shortfall**2, _MOST_TIMES)
            return f"More runs will not help: get a history {times:.2g} times as long{otherwise}"
        outputs = list(dict.fromkeys(name for each in statistics for name in each.outputs))
        causes = [cause for name in outputs if (cause := _difficulty(model, name))]
        times = min(shortfall ** (1 / _RATES[not causes]), _MOST_TIMES)
        more = self._more(self._runs * (times - 1))
        return f"As {causes[0]}, {more}{otherwise}" if causes else _capital(more) + otherwise

    def _rests_on_history(self, statistic: Statistic) -> bool:
        posterior = self._model.posterior([statistic], point := self._optimum[None])
        own = self._model.estimator(statistic).history_effects(point, 200, 0).std()
        return bool(own and own > _MOSTLY * posterior.std[statistic][0])

    def _more(self, runs: float, is_aimed: bool = False) -> str:
        study, count = self._study, int(float(f"{max(runs, 5):.1g}"))
        if table_of_runs(study) is not None:
            return f"add about {count:,} runs to the table, which suggest can choose"
        if (budget := budget_of(study)) is not None:
            if budget >= self._runs + count:
                return f"make about {count:,} more runs, for which the budget has room"
            return f"raise budget by about {count:,} runs"
        key = (
            "a larger refine.budget"
            if is_refined(study) and not is_aimed
            else f"budget: {self._runs + count}"
        )
        return f"make about {count:,} more runs with {key}"


class _FrontierWords(_Words):
    def _at_bounds(self) -> str:
        return ""  # a frontier's ends usually are

    def _shares(self) -> tuple[str, str]:
        regret = float(f"{100 * self._doubt.regret:.2g}")
        return f"{regret:g}% of the objectives' ranges", f"{100 * self._doubt.tolerance:.3g}%"

    def _nothing_better(self) -> str:
        regret, tolerance = self._shares()
        within = f"within the tolerance of {tolerance}"
        return f"no decision beats the frontier by more than {regret}, {within}"

    def _maybe_better(self) -> str:
        regret, tolerance = self._shares()
        return (
            f"A decision may beat the frontier by up to {regret}, and the tolerance is {tolerance}"
        )


def _difficulty(model: Model, output: str) -> str:
    response, surface = model.response(output), surfaces_of(model).get(output)
    if isinstance(response, LinkedResponse) and isinstance(response.link, Step):
        return f"{output} has a step across {response.link.threshold:.3g}"
    if model.scatter(output) is not None:
        return f"{output} is noisy"
    if surface is not None and surface.roughness:
        return f"{output} has steps or kinks (if it is random, set fit.noise to estimate)"
    is_rough = surface is not None and surface.kernel.name in ("matern32", "power-exponential")
    return f"{output} seems to have a kink" * is_rough


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
