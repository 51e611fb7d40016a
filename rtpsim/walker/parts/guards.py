"""Stops a walker at which a formula is not finite, is negative where it must not be, or jumps under
a gradient.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import Call, argument
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.model.varying import DIFFERENTIATED, NEVER_NEGATIVE, Placed
from rtpsim.sampling.trees import choose, record, static
from rtpsim.walker.context import StepContext, shifted
from rtpsim.walker.fields import gradient
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Fault, Walker, WalkerState
from rtpsim.walker.stepping import bursts
from rtpsim.walker.travel import Move

HALVINGS = 10  # of a path, after which a kink has long faded, and a jump has not
KINK = 4 * 2.0**-HALVINGS  # of a slope over the path: the most that is then left of a kink
ROUNDING = 1e-5  # of a formula's size, and of a position
BETWEEN_NODES = 1e-2  # of its size, by which a table that falls to 0 at a wall may miss that
OVERSHOOT = 1e-4  # of the time to the observation: about 25 of the shortest steps
MOST_OVERSHOOT = 1e-2  # of a diffusivity's size


class _Piece(NamedTuple):
    """Of a path, by shares of it, with a formula's values at its start, middle and end."""

    start: Array
    length: Array
    values: tuple[Array, Array, Array]

    @property
    def bend(self) -> Array:
        return jnp.abs(self.values[0] - 2 * self.values[1] + self.values[2])


def _find_jump(along: Callable[[Array], Array], blur: Array, size: Array) -> Array:
    """Halves a path repeatedly, towards where the formula bends most.

    Returns the share of the path at which it jumps, or NaN. Rounding hides the share `blur` of it.
    """
    zero = jnp.zeros_like(blur)
    whole = _Piece(zero, zero + 1, (along(zero), along(zero + 0.5), along(zero + 1)))
    first, middle, last = whole.values
    # A kink may be just beside an end, where only the slope shows it.
    steepest = jnp.maximum(
        *(jnp.abs(jax.jvp(along, (end,), (zero + 1,))[1]) for end in (zero, zero + 1))
    )
    of_a_kink = KINK * jnp.maximum(
        steepest, 2 * jnp.maximum(jnp.abs(middle - first), jnp.abs(last - middle))
    )
    smallest = jnp.maximum(
        whole.bend / 8, ROUNDING * (size + jnp.abs(middle)) + blur * steepest + of_a_kink
    )

    def halved(piece: _Piece) -> _Piece:
        (first, middle, last), half = piece.values, piece.length / 2
        early = _Piece(piece.start, half, (first, along(piece.start + half / 2), middle))
        late = _Piece(piece.start + half, half, (middle, along(piece.start + 1.5 * half), last))
        return choose(early.bend > late.bend, early, late)

    last_piece = lax.while_loop(
        lambda piece: (piece.bend > smallest) & (piece.length > 2.0**-HALVINGS), halved, whole
    )
    return jnp.where(last_piece.bend > smallest, last_piece.start, np.nan)


@record
class Guard:
    formula: Call
    size: Array  # roughly
    leeway: float = static()  # of that, by which it may fall below 0
    state: int | None = static()  # in which it acts
    is_signed: bool = static()
    has_slope: bool = static()  # that acts
    may_jump: bool = static()

    @classmethod
    def of(cls, model: Model, placed: Placed, dtype: DTypeLike) -> "Guard":
        formula, has_slope = placed.formula, placed.role in DIFFERENTIATED
        all_remember = all(law.memories for law in model.taxis_laws)
        is_sensed_by_its_slope = placed.role == "concentration" and not all_remember
        return cls(
            formula=Call.of_formula(formula, dtype),
            size=argument(float(formula), dtype),
            leeway=BETWEEN_NODES if formula.tables else ROUNDING,
            state=placed.state,
            is_signed=placed.role not in NEVER_NEGATIVE,
            has_slope=has_slope,
            may_jump=(has_slope or is_sensed_by_its_slope) and formula.may_jump,
        )

    def is_wrong(self, now: WalkerState, until: Array) -> Array:
        value, allowed = self.formula(now), self.leeway * self.size
        slope = gradient(self.formula, now) if self.has_slope else ()
        is_fine = jnp.isfinite(sum(slope, value))
        if self.is_signed:
            return ~is_fine
        if slope:
            # Where a diffusivity fades, the shortest step may overshoot. Its slope leads back.
            overshoot = OVERSHOOT * until * vectors.dot(slope, slope)
            allowed += jnp.minimum(overshoot, MOST_OVERSHOOT * self.size)
        return ~(is_fine & (value >= -allowed))

    def find_jump(self, move: Move) -> Array:
        now = move.context.now
        blur = ROUNDING * vectors.length(now.position) / vectors.length(move.path)
        return _find_jump(
            lambda share: self.formula(shifted(now, vectors.scaled(move.path, share))),
            blur,
            self.size,
        )


@record
class Guards(Part):
    """The nth has the fault `Fault.FORMULAS` + 2n for a wrong value, and the next for a jump."""

    guards: tuple[Guard, ...]

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if model.guarded:
            yield cls(tuple(Guard.of(model, each, dtype) for each in model.guarded))

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        """Without diffusion a jump may be crossed only once, and a long path would hide it."""
        is_crossed_once = context.diffusivity is None and any(x.may_jump for x in self.guards)
        return bursts.forbid(walker) if is_crossed_once else walker

    def after(self, move: Move, walker: Walker) -> Walker:
        """It comes last, and puts the walker back to where its move began, or to the jump."""
        now, before = move.context.now, move.context.walker
        # a fault, and a share of the move
        found = jnp.zeros((), np.int32), jnp.zeros_like(move.time)
        for number, guard in reversed([*enumerate(self.guards)]):
            code, own = np.int32(Fault.FORMULAS + 2 * number), found
            if guard.may_jump:
                share = guard.find_jump(move)
                own = choose(share >= 0, (code + 1, share), own)
            own = choose(guard.is_wrong(now, move.context.until), (code, 0), own)
            found = own if guard.state is None else choose(now.state == guard.state, own, found)
        fault, share = found
        place, clock = before.place, before.clock
        if any(guard.may_jump for guard in self.guards):
            further = tuple(map(CompensatedSum.plus, place, vectors.scaled(move.path, share)))
            later = clock and clock.plus(share * move.time)
            place, clock = choose(share > 0, (further, later), (place, clock))
        return choose(fault != 0, walker._replace(place=place, clock=clock, fault=fault), walker)
