"""Finds an optimum at each point of a sweep, by theory or by simulation, and saves as it goes.

A search is decided by its walkers alone. So it is resumed by starting it again with the tallies
that were saved, and simulating only those that are missing.
"""

import contextlib
import functools
import hashlib
import json
import math
import secrets
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from rtpsim.basics import activity
from rtpsim.basics.arrays import Floats, Plain
from rtpsim.config import document
from rtpsim.config import plan as plans
from rtpsim.config.document import Document
from rtpsim.errors import InputError, RtpsimError
from rtpsim.results import hdf5, optima, output
from rtpsim.results.census import Census
from rtpsim.results.quantities import Reading
from rtpsim.results.result import Attribute, Result, provenance
from rtpsim.results.tally import Tally
from rtpsim.running import objectives, pools
from rtpsim.running.batches import Dealer
from rtpsim.running.objectives import DERIVED, ExactValue, Objective, Question
from rtpsim.running.options import Options
from rtpsim.running.scheduling import Scheduler
from rtpsim.search import exact_minimum, noisy_minimum
from rtpsim.search.estimate import Estimate
from rtpsim.search.noisy_minimum import Group, Trials
from rtpsim.search.optima import Minimum, NoMinimum
from rtpsim.theory.budget import Budget

Method = Literal["auto", "theory", "simulation"]
# Between the first walkers of two groups. Each then begins a block, and no walker is run in vain.
GROUP_SPACING = 2**40
SMALLEST_GROUP = 64  # walkers, which fill the lanes of a CPU
FLAT = 0.5  # of a key's range: a wider interval says that the optimum is flat
_UNSETTLED = (
    "the exit time has not settled {}, since walkers are left at the last time; raise 'times'"
)


class _Stopped(Exception):
    """The search has been told to stop."""


class _Outcome(NamedTuple):
    minimum: Minimum
    method: str
    places: Floats  # of the last trials, by [trial, axis]
    readings: Sequence[Reading]


def _key_of(place: Floats, group: Group) -> str:
    return json.dumps([group.number, *np.round(place, 9).tolist()])


def _require_settled(sign: int, lower_bounds: Sequence[bool], best: Sequence[int]) -> None:
    """A lower bound does no harm far from a minimum, but any could hide the maximum."""
    if any(lower_bounds[index] for index in best):
        raise NoMinimum(_UNSETTLED.format("near the best value"))
    if sign < 0 and any(lower_bounds):
        raise NoMinimum(_UNSETTLED.format("everywhere"))


def _notes(question: Question, minimum: Minimum) -> Iterator[str]:
    for each, place, low, high in zip(question.over, *minimum[:3], strict=True):
        if high - low > FLAT:
            yield (
                f"the optimum is flat in {each.name}: values far apart do equally well, as far as "
                "these walkers can tell"
            )
        elif min(place, 1 - place) < exact_minimum.TOLERANCE:
            side = "lower" if place < 0.5 else "upper"
            yield (
                f"the optimum is on the {side} bound of {each.name}, and a better value may lie "
                "beyond it"
            )


def _answer(question: Question, found: _Outcome, bias: float) -> optima.Answer:
    minimum, sign = found.minimum, question.sign
    columns = map(question.values_at, (minimum.place, minimum.low, minimum.high))
    is_sharp = (minimum.high - minimum.low <= FLAT).tolist()
    estimates = [Estimate(*each) for each in zip(*columns, is_sharp, strict=True)]
    value = sign * minimum.value.value
    low, high = sorted((sign * minimum.value.low, sign * minimum.value.high))
    notes = list(_notes(question, minimum))
    if not all(each.is_resolved for each in found.readings):
        notes.append("some values rest on too few walkers for the interval to be trusted")
    return optima.Answer(
        estimates=estimates,
        value=Estimate(value, low - bias * abs(value), high + bias * abs(value)),
        method=found.method,
        notes=notes,
        profile_places=np.transpose(
            [question.values_at(each) for each in minimum.profile_places.T]
        ),
        profile_values=sign
        * np.where(np.isinf(minimum.profile_values), np.nan, minimum.profile_values),
        trial_places=np.array([question.values_at(each) for each in found.places]),
        trials=found.readings,
    )


class _Optimizer:
    def __init__(self, root: Result, question: Question, method: Method, options: Options) -> None:
        self.root, self.question, self.method, self.options = root, question, method, options
        self.finished = [point for point in root.points if point.kind == "optimum"]
        self.tallies = {
            str(point.attributes["trial"]): point.tally or Tally()
            for point in root.points
            if point.kind == "trial"
        }
        self.running: dict[str, Dealer] = {}
        self.scheduler = Scheduler(options, root.attributes, time.monotonic())
        self.resources = contextlib.ExitStack()
        self.pool: pools.Pool | None = None

    def result(self, is_complete: bool = False) -> Result:
        self.tallies |= {key: dealer.tally for key, dealer in self.running.items()}
        trials = [
            Result("trial", "", tally.walkers, False, attributes={"trial": key}, tally=tally)
            for key, tally in self.tallies.items()
        ]
        points = (*self.finished, *trials)
        attributes = self.root.attributes | self.scheduler.attributes | provenance()
        attributes.pop("stopped", None)
        if not is_complete and self.scheduler.reason_to_stop():
            attributes["stopped"] = self.scheduler.reason_to_stop()
        walkers = sum(point.walkers for point in points)
        result = Result("optimum", self.root.config, walkers, is_complete, {}, attributes, points)
        if self.options.output:
            output.save(result, self.options.output)
        return result

    def _by_theory(self, objective: Objective) -> _Outcome | None:
        """Returns None if the walkers must do it."""
        dimensions, sign = len(self.question.over), self.question.sign
        budget = Budget(self.options.theory_time)

        @functools.cache
        def exact(*place: float) -> ExactValue:
            if self.scheduler.reason_to_stop():
                raise _Stopped
            return objective.exact_value(np.array(place), budget)

        def function(place: Floats) -> float:
            value = exact(*place).value
            return sign * value if math.isfinite(value) else math.inf

        scan = exact_minimum.scan_of(dimensions)
        is_missing = (math.isinf(function(place)) for place in scan)
        is_forced = self.method == "theory" or self.question.name in DERIVED
        if not is_forced and any(is_missing):
            return None
        if is_forced and all(is_missing):
            reason = exact(*scan[0]).reason or "it is not finite"
            raise InputError(f"{self.question.name} has no theory for this model: {reason}")
        minimum = exact_minimum.exact_minimum(function, lambda at: exact(*at).accuracy, dimensions)
        tried = [exact(*place) for place in (minimum.place, *scan)]
        _require_settled(sign, [each.is_lower_bound for each in tried], [0])
        if not is_forced and not all(math.isfinite(function(end)) for end in minimum[1:3]):
            return None  # the search has only found where the theory ends
        profiles = minimum.profile_values.copy()
        for index in np.ndindex(profiles.shape):
            place = minimum.place.copy()
            place[index[0]] = minimum.profile_places[index]
            profiles[index] = np.nan if exact(*place).is_lower_bound else profiles[index]
        return _Outcome(minimum._replace(profile_values=profiles), "theory", scan[:0], [])

    def _simulate(self, dealers: Mapping[str, Dealer]) -> None:
        self.running = {key: dealer for key, dealer in dealers.items() if dealer.left}
        if self.running:
            work = [(each.config, noisy_minimum.WORK * each.left) for each in self.running.values()]
            self.pool = self.pool or self.resources.enter_context(self.scheduler.open_pool(work))
            self.scheduler.simulate(self.pool, list(self.running.values()), self.result)
        self.tallies |= {key: dealer.tally for key, dealer in self.running.items()}
        self.running = {}
        if any(dealer.tally.walkers < dealer.wanted for dealer in dealers.values()):
            raise _Stopped
        for dealer in dealers.values():
            if fault := Census.of(dealer.tally).fault:
                raise RtpsimError(f"the search cannot be trusted: {fault}")

    def _by_simulation(self, objective: Objective) -> _Outcome:
        sign = self.question.sign
        config_at = functools.cache(lambda *place: objective.simulated_config(np.array(place)))
        rounds: list[tuple[Floats, Sequence[Reading]]] = []

        def dealer(place: Floats, group: Group) -> Dealer:
            config, first = config_at(*place), group.number * GROUP_SPACING
            unit = max(config.unit, SMALLEST_GROUP)
            walkers = max(round(config.walkers * group.work / unit), 1) * unit
            tally = self.tallies.get(_key_of(place, group), Tally())
            return Dealer(config, tally, (first, first + walkers))

        def measure(places: Floats, groups: Sequence[Group]) -> Trials:
            self._simulate(
                {_key_of(at, each): dealer(at, each) for at in places for each in groups}
            )
            measured = [
                objective.measure(
                    config_at(*at), [self.tallies[_key_of(at, each)] for each in groups]
                )
                for at in places
            ]
            readings = [reading for reading, _ in measured]
            rounds.append((places, readings))
            values = sign * np.array([each.value for each in readings])
            best = int(np.argmin(np.nan_to_num(values, nan=np.inf)))
            _require_settled(sign, [each.is_lower_bound for each in readings], [best])
            errors = np.array([each.error for each in readings])
            return Trials(places, values, errors, sign * np.transpose([own for _, own in measured]))

        minimum = noisy_minimum.noisy_minimum(measure, len(self.question.over))
        places, readings = rounds[-1]
        nearest = np.argsort(np.linalg.norm(places - minimum.place, axis=1))[: 2 * places.shape[1]]
        _require_settled(sign, [each.is_lower_bound for each in readings], nearest.tolist())
        return _Outcome(minimum, "simulation", places, readings)

    def _point(self, objective: Objective, parameters: dict[str, Plain]) -> Result:
        question = self.question
        try:
            found = None if self.method == "simulation" else self._by_theory(objective)
            found = found or self._by_simulation(objective)
        except NoMinimum as reason:
            note = f"no optimum of {question.name} is given: {reason}"
            warnings.warn(note, stacklevel=1)
            answer, config = optima.Answer.missing(len(question.over), note), ""
        else:
            best = objective.config_at(found.minimum.place, simulated=False)
            bias = best.bias if found.method == "simulation" else 0.0
            answer, config = _answer(question, found, bias), best.with_ranges().to_yaml()
        walkers, self.tallies = sum(tally.walkers for tally in self.tallies.values()), {}
        names = [each.name for each in question.over]
        return answer.to_result(names, question.name, config, walkers, parameters)

    def finish(self, points: Sequence[tuple[dict[str, Plain], Objective]]) -> Result:
        try:
            with self.resources:
                for number in range(len(self.finished), len(points)):
                    parameters, objective = points[number]
                    which = f" {number + 1} of {len(points)}" if len(points) > 1 else ""
                    with activity.doing(f"searching for the optimum{which}"):
                        self.finished.append(self._point(objective, parameters))
                    if number + 1 < len(points):
                        self.result()
        except _Stopped:
            return self.result()
        except BaseException:
            if self.scheduler.has_new_walkers:
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    self.result()
            raise
        return self.result(is_complete=True)


def _points_of(
    source: Document, overrides: Mapping[str, Plain], question: Question
) -> tuple[dict[str, Plain], list[tuple[dict[str, Plain], Objective]]]:
    """Returns the config's mapping, and the points of its sweep, less the keys that are sought."""
    names = [objectives.full_key(source, each.name) for each in question.over]
    middle = dict(zip(names, question.values_at(np.full(len(names), 0.5)), strict=True))
    plan = plans.resolve(source, {**overrides, **middle}, simulated=False)
    sought = {objectives.path_of(plan.mapping, name) for name in names}
    if len(sought) < len(names):
        raise InputError(f"the keys {', '.join(names)} name one number twice")
    kept = [
        key
        for key in plan.points[0].parameters
        if objectives.path_of(plan.mapping, key) not in sought
    ]
    swept = ({key: point.parameters[key] for key in kept} for point in plan.points)
    distinct = {json.dumps(each): each for each in swept}.values()
    points = [
        (each, Objective(source, {**overrides, "sweep": None, **each}, question))
        for each in distinct
    ]
    return plan.mapping, points


def _digest(points: Sequence[tuple[dict[str, Plain], Objective]], method: Method) -> str:
    """Returns what tells one search from another.

    Both ends of the bounds are checked on the way.
    """
    digest = hashlib.sha256(method.encode())
    for parameters, objective in points:
        for end in (0.0, 1.0):
            config = objective.config_at(
                np.full(len(objective.question.over), end), simulated=False
            )
            known = [
                parameters,
                objective.question,
                config.to_mapping(),
                config.model._own_code.digests,
            ]
            digest.update(json.dumps(known, default=str).encode())
    return digest.hexdigest()


def _stored_search(options: Options) -> Result | None:
    if not (options.output and options.output.exists()) or options.force:
        return None
    try:
        found = hdf5.read(options.output)
        if found.kind != "optimum":
            raise InputError(f"{options.output} holds no optimum")
    except InputError as error:
        advice = "choose another file with -o, or overwrite it with --force"
        raise InputError(f"{error}; {advice}") from None
    return found


def optimize(
    source: Document,
    overrides: Mapping[str, Plain],
    question: Question,
    method: Method,
    options: Options,
) -> Result:
    path = options.output
    if method == "simulation" and question.name in DERIVED:
        raise InputError(f"{question.name} comes from theory; to simulate, choose an observable")
    with output.claimed(path, may_exist=True) if path else contextlib.nullcontext():
        stored = _stored_search(options)
        mapping, points = _points_of(source, overrides, question)
        if mapping.get("seed") is None:
            seed = stored.attributes["seed"] if stored else secrets.randbelow(2**48)
            mapping, points = _points_of(source, {**overrides, "seed": seed}, question)
        digest = _digest(points, method)
        if stored and stored.attributes["digest"] != digest:
            advice = "choose another file with -o, or start afresh with --force"
            raise InputError(f"{path} holds a search with other settings; {advice}")
        if stored and stored.complete:
            options.announce(f"{path} is already complete: nothing to do (--force starts afresh)")
            return stored
        if stored:
            options.announce(f"resuming {path}, which has {stored.walkers:,} walkers")
        attributes: dict[str, Attribute] = {
            "seed": str(mapping["seed"]),
            "digest": digest,
            "goal": "minimum" if question.sign > 0 else "maximum",
            "of": question.name,
            "over": json.dumps({each.name: [each.low, each.high] for each in question.over}),
        }
        root = stored or Result("optimum", document.dump(mapping), 0, False, attributes=attributes)
        return _Optimizer(root, question, method, options).finish(points)
