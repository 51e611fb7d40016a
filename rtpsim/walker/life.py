"""The life of one walker: it is born, moves until each time of observation, and is seen there."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.countdown import Countdown
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import Tree, choose, when
from rtpsim.walker import draws, flights, rotational_diffusion
from rtpsim.walker.births import draw_birth, no_contacts
from rtpsim.walker.context import StepContext
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.observations import Life, observe_walker
from rtpsim.walker.parts.sojourn import enter_next_state
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.state import Fault, Walker
from rtpsim.walker.travel import travel

# twice what a config may ask for, and half of what would make its random numbers repeat
MOST_STEPS = 2**31
Seen = TypeVar("Seen")


class Observation(NamedTuple):
    """A time at which walkers are observed."""

    time: CompensatedSum
    number: Array | NDArray[np.uint32]  # which addresses its Brownian motion
    notes: Any = None  # for the observer


def step(dynamics: Dynamics, source: Source, until: Array, walker: Walker) -> Walker:
    """A race: each part says how long it can wait, the walker moves for the shortest time, and the
    parts see that.
    """
    context = StepContext(dynamics, source, walker, until)
    time = jnp.full_like(until, np.inf)
    for part in dynamics.parts:
        walker, time = part.limit(context, walker, time)
    walker, move = travel(context, walker, time)
    for part in dynamics.parts:
        walker = part.after(move, walker)
    return walker._replace(draws=walker.draws + np.uint32(1))


def _step_freely(dynamics: Dynamics, source: Source, until: Array, walker: Walker) -> Walker:
    """Takes the quick step of a free walker with rotational diffusion."""
    random = source.random(Stream.ROTATION, walker.draws)
    walker = rotational_diffusion.along_an_arc(dynamics, random, until, walker)
    # one call of the generator serves two arcs in the plane
    if dynamics.dimensions == 2 and not dynamics.switches:
        walker = rotational_diffusion.along_an_arc(dynamics, random, until, walker)
    if dynamics.switches:
        walker = when(
            walker.remaining.has_run_out,
            functools.partial(enter_next_state, dynamics, source),
            walker,
        )
    return walker._replace(draws=walker.draws + np.uint32(1))


def take_steps(
    one_step: Callable[[Walker], Walker], walker: Walker, most: Array | None = None
) -> Walker:
    """Steps until the walker has no time left, has stopped, or has taken the `most` steps."""
    last = np.uint32(MOST_STEPS) if most is None else most
    walker = lax.while_loop(
        lambda walker: (walker.left.high > 0) & walker.is_moving & (walker.draws < last),
        one_step,
        walker,
    )
    if walker.fault is None:
        return walker
    return walker.stopped_if(walker.draws >= np.uint32(MOST_STEPS), Fault.ENDLESS)


def advance(
    dynamics: Dynamics,
    source: Source,
    life: Life,
    time: CompensatedSum,
    last_draw: Array | None = None,
) -> Life:
    """Advances a walker to that `time`.

    With `last_draw` it may pause on the way. It goes on as if it had not when it is advanced to
    that time again.
    """
    if isinstance(life.walker, flights.Flight):  # from event to event
        return life._replace(
            walker=flights.fly(dynamics, source, life.walker, time, last_draw), time=time
        )
    left = Countdown.of(time.since(life.time))
    most = jnp.uint32(MOST_STEPS)
    if last_draw is not None:
        left = choose(left.has_run_out, life.walker.left, left)
        most = jnp.minimum(last_draw, most)
    one_step = step if dynamics.surroundings else _step_freely
    walker = take_steps(
        functools.partial(one_step, dynamics, source, time.value),
        life.walker._replace(left=left),
        most,
    )
    return life._replace(walker=walker, time=time)


def time_reached(life: Life) -> Array:
    """Returns the time of a walker that has paused."""
    walker = life.walker
    return (
        walker.began.value
        if isinstance(walker, flights.Flight)
        else life.time.value - walker.left.value
    )


def live(
    dynamics: Dynamics,
    source: Source,
    life: Life,
    observations: Observation,
    observe: Callable[[Tree, Snapshots, Any], tuple[Tree, Seen]],
    memory: Any = None,
    noise: Stream = Stream.BROWNIAN,
) -> tuple[tuple[Life, Tree], Seen]:
    """Returns the life and the observer's `memory` after all `observations`, and what each saw.

    `observe(memory, snapshot, notes)` returns its new memory, and what it makes of the snapshot.
    """

    def until(
        carried: tuple[Life, Tree], observation: Observation
    ) -> tuple[tuple[Life, Tree], Seen]:
        life, memory = carried
        life = advance(dynamics, source, life, observation.time)
        life, snapshot = observe_walker(
            dynamics, source, life, source.random(noise, jnp.asarray(observation.number))
        )
        memory, observed = observe(memory, snapshot, observation.notes)
        return (life, memory), observed

    return lax.scan(until, (life, memory), observations)


def _place(dynamics: Dynamics, source: Source, walker: Walker) -> Walker:
    """Puts a walker into its surroundings.

    Its count of steps begins at 1, since what is drawn at birth has 0.
    """
    around = dynamics.around
    birth = draw_birth(dynamics, source)
    zero = CompensatedSum(*walker.left)
    none = jnp.int32(0)
    walker = walker._replace(
        draws=jnp.uint32(1),
        place=tuple(map(CompensatedSum.of, birth.place)),
        heading=birth.heading or walker.heading,
        contacts=no_contacts(dynamics),
        absorber=none if around.absorbs else None,
        fault=none,
        clock=zero if around.has_clock else None,
        age=zero if around.has_age else None,
    )
    walker = birth.given_to(walker)
    if around.stops_at_hits and dynamics.rotational_diffusivity is not None:
        walker = walker.keeping("turned ahead", zero.high)
    for part in sorted(dynamics.parts, key=lambda part: part.begins):
        walker = part.begin(StepContext(dynamics, source, walker, zero.high), walker)
    return walker


def born(dynamics: Dynamics, source: Source) -> Life:
    start = draws.draw_start(dynamics, source.random(Stream.START, np.uint32(0)))
    duration = draws.draw_first_duration(dynamics, source, start.state)
    speed_factor = draws.draw_speed_factor(dynamics, source)
    if dynamics.flies:
        return Life.of(
            dynamics, start, duration, speed_factor, flights.begin(dynamics, start, duration)
        )
    zero = CompensatedSum.of(jnp.zeros_like(duration))
    walker = Walker(
        Countdown(*zero),
        jnp.uint32(0),
        (zero,) * dynamics.dimensions,
        *start,
        Countdown.of(duration),
        speed_factor,
        {},
        {},
    )
    if dynamics.surroundings is not None:
        walker = _place(dynamics, source, walker)
    elif dynamics.diffusivity is not None:
        walker = walker.keeping("variance", zero)
    return Life.of(dynamics, start._replace(heading=walker.heading), duration, speed_factor, walker)


def with_own_future(
    dynamics: Dynamics, source: Source, walker: Walker | flights.Flight
) -> Walker | flights.Flight:
    """Returns a comb's copy of a walker, with all that was drawn ahead drawn again."""
    if isinstance(walker, flights.Flight):
        return walker
    for part in dynamics.parts:
        walker = part.redrawn(StepContext(dynamics, source, walker, walker.left.high), walker)
    return walker
