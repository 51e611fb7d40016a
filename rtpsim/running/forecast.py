"""The work and the time that a plan will take, measured on a few of its walkers."""

import math
from typing import NamedTuple

import numpy as np

from rtpsim.config.plan import Plan
from rtpsim.config.settings import Config
from rtpsim.kernel.requests import FAMILY
from rtpsim.lazy import special
from rtpsim.observables.passage import Survival
from rtpsim.results.census import Census
from rtpsim.running import assembly, pools
from rtpsim.running.tasks import Hardware, Outcome, Task

FEWEST_WALKERS = 256  # a number of steps as skewed as an exit time then has an error of about 10 %
# of each walker: by estimate in the first trial, and by count in the longest
FIRST_EVENTS, MOST_EVENTS = (100, 2e5)
FIRST_SHARE = 1 / 64
GROWTH = 4  # of the time or the walkers, from one trial to the next
TIMED_SECONDS = 0.2  # a shorter trial would time the calls, and not the walkers
LONG_SECONDS = 3  # after such a trial no longer one is made
MOST_POINTS = 32  # of a sweep. The others are taken to be like these


class Forecast(NamedTuple):
    events: float
    seconds: float
    device: str


class _Progress(NamedTuple):
    """How a trial has left its walkers."""

    share: float  # of the config's time
    events: float  # of one walker
    survival: float


def _shortened(config: Config, share: float) -> Config:
    """The config for that share of its time, without the observables that have no times to
    scale.
    """
    if share == 1:
        return config
    others = (each for each in config.observables if each.name != Survival.name)
    scaled = [each.on_grid("time", share * np.array(each.snapshot_times())) for each in others]
    if config.model.absorbs:
        scaled.append(Survival(times=(share * config.last_time,)))
    times = tuple(share * time for time in config.times)
    return config.model_copy(update={"times": times, "observables": tuple(filter(None, scaled))})


def _progress(short: Config, share: float, outcome: Outcome) -> _Progress:
    counted = Census.of(outcome.tally)
    events = (
        counted.steps / counted.walkers
        if counted.walkers and not short.moves_freely
        else short.events_per_walker
    )
    if share == 1 or not short.model.absorbs:
        return _Progress(share, events, 1.0)
    return _Progress(
        share, events, float(assembly.curves(short, {}, outcome.tally)[Survival.name].value[-1])
    )


def _events_in_all(before: _Progress, now: _Progress) -> float:
    """The survivors go on as they have between the two trials, and are absorbed at the same
    rate.
    """
    if now.share == 1 or not now.survival > 0:
        return now.events
    between, left = now.share - before.share, 1 - now.share
    absorption = max(math.log(before.survival / now.survival), 0) / between
    latest_rate = (
        max(now.events - before.events, 0) / between / special.exprel(absorption * between)
    )
    return now.events + latest_rate * left * special.exprel(-absorption * left)


def _of_one_point(
    config: Config, pool: pools.Pool, hardware: Hardware, diffusing: bool
) -> Forecast:
    def trial(config: Config, walkers: int) -> Outcome:
        return pool.submit(Task(config, 0, walkers, hardware, diffusing, walkers)).result()

    # Walkers that need very many steps go only a part of the way.
    walkers = math.ceil(min(FEWEST_WALKERS, config.walkers) / config.unit) * config.unit
    share = min(1.0, FIRST_EVENTS / max(config.events_per_walker, 1))
    if config.model.population:  # which cannot be tried in part
        share = min(share, FIRST_SHARE)
    before = _Progress(0.0, 0.0, 1.0)
    most_events = MOST_EVENTS * max(FEWEST_WALKERS, FAMILY * config.is_combed)
    while True:
        short = _shortened(config, share)
        outcome = trial(short, walkers)
        now = _progress(short, share, outcome)
        # The first trial has paid for setting up, so its time says little.
        is_long = before.share > 0 and outcome.seconds > LONG_SECONDS
        if share == 1 or is_long or now.events * walkers * GROWTH > most_events:
            break
        before, share = now, min(1.0, share * GROWTH)
    events = config.events_per_walker if config.moves_freely else _events_in_all(before, now)

    outcome = outcome if is_long else trial(short, walkers)
    while outcome.seconds < TIMED_SECONDS and walkers * GROWTH <= config.walkers:
        walkers *= GROWTH
        outcome = trial(short, walkers)
    seconds = outcome.seconds / walkers * (events / now.events if share < 1 else 1)
    workers = min(pool.workers() / pool.sharing, math.ceil(config.walkers / outcome.block))
    return Forecast(
        events * config.walkers,
        seconds * config.walkers / workers,
        pool.description(outcome.device),
    )


def forecast(plan: Plan, hardware: Hardware) -> Forecast:
    """The time is that of the simulation, without compiling and theory."""
    configs = plan.configs
    chosen = np.random.default_rng(0).permutation(len(configs))[:MOST_POINTS]
    diffusing = any(each.model.top_diffusivity for each in configs)
    with pools.local(
        hardware, ((each.without_trajectories(), each.walkers) for each in configs)
    ) as pool:
        found = [
            _of_one_point(configs[index].with_ranges(), pool, hardware, diffusing)
            for index in chosen
        ]
    estimates = np.array([each.walkers * (1 + each.events_per_walker) for each in configs])
    scale = estimates.sum() / estimates[chosen].sum()
    events, seconds, devices = zip(*found, strict=True)
    return Forecast(scale * sum(events), scale * sum(seconds), devices[0])
