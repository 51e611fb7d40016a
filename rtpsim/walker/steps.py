"""A walker that goes step by step: with rotational diffusion, or in surroundings. `life.py` calls these in turn."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, least, when
from rtpsim.walker import contact, draws, vectors, walls
from rtpsim.walker.births import Birth, draw_birth
from rtpsim.walker.contact import Contacts
from rtpsim.walker.draws import Start
from rtpsim.walker.fields import setting_of
from rtpsim.walker.parameters import Dynamics, Setting, by_state
from rtpsim.walker.swimming import Move, Mover
from rtpsim.walker.taxis import Memories, Senses
from rtpsim.walker.vectors import Vector
from rtpsim.walker.wide import Wide
from rtpsim.walker.wobble import draw_arc

MOST_STEPS = 2**32 - 2  # after which its random numbers would repeat


class Swimmer(NamedTuple):
    """What a model does not need is None."""

    left: Wide  # until the next observation
    draws: Array  # its steps so far
    place: tuple[Wide, ...]
    heading: Vector
    state: Array
    following: Array
    remaining: Wide  # of the sojourn, as it would be without taxis; negative just after a reset
    variance: Any = None  # of Brownian motion in free space, which is added when it is observed
    contacts: Any = None
    bounces: Any = None  # on the spot, in a row
    lost: Any = None
    absorber: Any = None  # the wall's bit
    age: Any = None  # which stops when it is absorbed
    until_reset: Any = None
    memories: Memories = ()
    sojourn: Any = None  # in a comb: its whole duration, and whether it is a first one

    @property
    def here(self) -> Vector:
        return tuple(each.high for each in self.place)


def begin(dynamics: Dynamics, source: Source, start: Start, duration: Array, birth: Birth | None) -> Swimmer:
    zero, none, setting = Wide.of(jnp.zeros_like(duration)), jnp.zeros((), np.int32), dynamics.setting
    count = jnp.asarray(0 if setting is None else 1, np.uint32)  # in surroundings, the first reset has the count 0
    swimmer = Swimmer(zero, count, (zero,) * dynamics.dimensions, *start, Wide.of(duration))
    if setting is None or birth is None:
        return swimmer._replace(variance=None if dynamics.diffusivity is None else zero)
    swimmer = swimmer._replace(
        place=tuple(map(Wide.of, birth.place)),
        heading=birth.heading or start.heading,
        contacts=Contacts(setting.first_contacts, birth.site, jnp.zeros((), np.uint32)),
        lost=~jnp.asarray(birth.is_free),
        memories=tuple((zero.high,) * sense.memories for sense in setting.senses),
    )
    if dynamics.is_combed:
        swimmer = swimmer._replace(sojourn=(duration, jnp.ones((), bool)))
    if setting.deflects and setting.exact:
        swimmer = swimmer._replace(bounces=none)
    if setting.absorbs:
        swimmer = swimmer._replace(absorber=none, age=zero)
    if setting.reset_rate is not None:
        wait = source.random(Stream.RESET, np.uint32(0)).exponential()
        swimmer = swimmer._replace(until_reset=wait / setting.reset_rate)
    return swimmer


def is_moving(swimmer: Swimmer) -> Any:
    """Neither absorbed nor lost."""
    moving = True if swimmer.lost is None else ~swimmer.lost
    return moving if swimmer.absorber is None else moving & (swimmer.absorber == 0)


def wobble(dynamics: Dynamics, source: Source, swimmer: Swimmer, time: Wide) -> Swimmer:
    """A step in free space, at the mean pace."""
    state = swimmer.state
    rate = by_state(dynamics.rotational_diffusivity, state)
    limits = [by_state(dynamics.longest_step, state), jnp.where(rate > 0, time.value / dynamics.fewest_steps, np.inf)]
    step = least(*limits, swimmer.left.value)
    if dynamics.switches:
        step = jnp.minimum(step, swimmer.remaining.value)
        swimmer = swimmer._replace(remaining=swimmer.remaining.spent(step))
    circling = None if dynamics.angular_speed is None else by_state(dynamics.angular_speed, state) * step
    chord, heading = draw_arc(source.random(Stream.WOBBLE, swimmer.draws), swimmer.heading, rate * step, circling)
    path = vectors.scaled(chord, by_state(dynamics.speed, state) * step)
    if swimmer.variance is not None:
        swimmer = swimmer._replace(variance=swimmer.variance.plus(2 * by_state(dynamics.diffusivity, state) * step))
    return swimmer._replace(
        place=tuple(map(Wide.plus, swimmer.place, path)), heading=heading, left=swimmer.left.spent(step)
    )


def mover_of(dynamics: Dynamics, source: Source, swimmer: Swimmer, pace: Array | None) -> Mover:
    speed = by_state(dynamics.speed, swimmer.state)
    speed = speed if pace is None else speed * pace
    return Mover(dynamics, source, swimmer.here, swimmer.heading, swimmer.contacts, swimmer.state, speed)


def _longest_step(dynamics: Dynamics, swimmer: Swimmer, mover: Mover, time: Wide) -> Array:
    setting, limits = setting_of(dynamics), [swimmer.left.value, *mover.step_limits()]
    if swimmer.until_reset is not None:
        limits.append(swimmer.until_reset)
    if not (setting.exact and setting.steady):
        limits.append(by_state(dynamics.longest_step, swimmer.state))
    if not setting.exact:
        limits.append(time.value / dynamics.fewest_steps)
    return least(*limits)


def swim(dynamics: Dynamics, source: Source, swimmer: Swimmer, pace: Array | None, time: Wide) -> tuple[Swimmer, Move]:
    """A step in surroundings. It ends at the first thing that happens to the walker."""
    setting, mover = setting_of(dynamics), mover_of(dynamics, source, swimmer, pace)
    random = source.random(Stream.WOBBLE, swimmer.draws)
    senses = Senses(dynamics, mover.place, swimmer.state, swimmer.memories)
    longest, remaining = _longest_step(dynamics, swimmer, mover, time), swimmer.remaining.value
    if setting.reset_rate is not None:
        remaining = jnp.maximum(remaining, 0)
    if setting.exact:
        meeting = mover.next_meeting()
        longest = least(longest, meeting.time) if setting.surfaces else longest
    if setting.senses:
        step, used = senses.foresee(mover.swimming, mover.course.velocity, longest, remaining)
    else:
        step = used = jnp.minimum(longest, remaining)

    move = mover.exactly(random, step, meeting) if setting.exact else mover.in_a_step(random, step)

    sensed = senses.after(move.path, move.step)
    if setting.detours:  # by the trapezoid rule, the surprise at the end of the step counts for half of it
        foreseen = senses.after(vectors.scaled(mover.course.velocity, step), step).factor(mover.swimming)
        surprise = sensed.factor(vectors.scaled(move.heading, mover.speed)) - foreseen
        used = jnp.where(used < remaining, used + surprise * step / 2, used)
    spent = swimmer.remaining.spent(used)
    if swimmer.until_reset is not None:
        spent = choose(swimmer.remaining.high < 0, swimmer.remaining, spent)
        swimmer = swimmer._replace(until_reset=swimmer.until_reset - move.step)
    swimmer = swimmer._replace(place=tuple(map(Wide.plus, swimmer.place, move.path)), heading=move.heading)
    return swimmer._replace(left=swimmer.left.spent(move.step), remaining=spent, memories=sensed.memories), move


def _is_on_the_spot(setting: Setting, place: Vector, move: Move) -> Array:
    """Whether a move has met a surface without getting anywhere."""
    again = [walls.among(wall, move.met) & walls.is_on_the_spot(wall, place, move.path) for wall in setting.walls]
    if crowd := setting.crowd:
        again.append(walls.among(crowd, move.met) & (vectors.dot(move.path, move.path) < (1e-6 * crowd.size[0]) ** 2))
    return functools.reduce(jnp.logical_or, again)


def meet_surfaces(dynamics: Dynamics, swimmer: Swimmer, move: Move) -> tuple[Swimmer, Any]:
    """Notes what walls and obstacles have done in a move, and says whether that counts as a step.

    Turning at a mirror that the walker was resting on does not.
    """
    setting, lost = setting_of(dynamics), swimmer.lost | move.caught
    counts: Any = True
    if swimmer.bounces is not None:
        again = _is_on_the_spot(setting, swimmer.here, move)
        counts = setting.follows or ~again | (move.met & swimmer.contacts.walls == 0)
        swimmer = swimmer._replace(bounces=jnp.where(again, swimmer.bounces + 1, 0))
        lost |= swimmer.bounces >= contact.MOST_BOUNCES
    if setting.absorbs:
        absorbing = sum(each.bit for each in setting.surfaces if each.rule == "absorb")
        swimmer = swimmer._replace(absorber=move.met & absorbing, age=swimmer.age.plus(move.step))
        lost |= swimmer.draws >= np.uint32(MOST_STEPS)
    if any(each.enter is not None for each in setting.surfaces):  # which ends the sojourn
        sent = Wide(0, 0), move.entered
        remaining, following = choose(move.entered >= 0, sent, (swimmer.remaining, swimmer.following))
        swimmer = swimmer._replace(remaining=remaining, following=following)
    contacts = move.contacts if setting.deflects else move.contacts._replace(walls=swimmer.contacts.walls)
    return swimmer._replace(contacts=contacts, lost=lost), counts


def enter_next_state(dynamics: Dynamics, source: Source, swimmer: Swimmer) -> Swimmer:
    """A draw that is rejected is made again after the next step, which then takes no time."""
    state: Any = 0 if dynamics.states == 1 else swimmer.following
    sojourn = draws.draw_sojourn(dynamics, source.random(Stream.SOJOURN, swimmer.draws, state), state)
    entered = swimmer._replace(
        remaining=Wide.of(sojourn.duration), heading=vectors.renormalised(sojourn.turned(swimmer.heading))
    )
    if dynamics.is_combed:
        entered = entered._replace(sojourn=(sojourn.duration, jnp.zeros((), bool)))
    if dynamics.states > 1:
        entered = entered._replace(state=state, following=sojourn.following)
    return choose(sojourn.duration < 0, swimmer, entered) if sojourn.may_be_rejected else entered


def reset(dynamics: Dynamics, source: Source, swimmer: Swimmer) -> Swimmer:
    """Back to the start if that is due, and then a first duration, which may take more than one try."""
    setting = setting_of(dynamics)

    def start_afresh(swimmer: Swimmer) -> Swimmer:
        random = source.random(Stream.RESET, swimmer.draws)
        wait = random.exponential() / setting.reset_rate
        birth = draw_birth(setting, source, dynamics.dimensions, (swimmer.draws, swimmer.contacts.site))
        fresh = begin(dynamics, source, draws.draw_start(dynamics, random), jnp.full_like(wait, draws.REJECTED), birth)
        kept = {name: getattr(swimmer, name) for name in ("left", "draws", "age")}
        return fresh._replace(until_reset=wait, contacts=fresh.contacts._replace(hits=swimmer.contacts.hits), **kept)

    def draw_duration(swimmer: Swimmer) -> Swimmer:
        random = source.random(Stream.FIRST_DURATION, ~swimmer.draws)
        duration = draws.draw_duration(dynamics, random, swimmer.state, is_first=True)
        return swimmer._replace(remaining=Wide.of(duration), sojourn=swimmer.sojourn and (duration, swimmer.sojourn[1]))

    swimmer = when((swimmer.until_reset <= 0) & is_moving(swimmer), start_afresh, swimmer)
    return when(swimmer.remaining.high < 0, draw_duration, swimmer)
