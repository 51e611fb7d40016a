"""The questions that every wall and medium answers, and what a walker knows of each.

It knows the faces that it touches by their labels, and never judges that from a distance. It meets
a face only while it approaches, and at once if rounding has left it beyond. So rounding cannot let
it through.
"""

from typing import NamedTuple, TypedDict

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.basics.vectors import Vector
from rtpsim.geometry.arcs import Arc
from rtpsim.geometry.rules import Effects, Rules
from rtpsim.geometry.surface import Surface
from rtpsim.model import Medium, Model
from rtpsim.sampling.trees import anywhere, choose, record, static

MOST_TOUCHED = 6  # faces that can steer a walker at once, since every pair of them is weighed
LEAK = 1e-4  # a walker that is beyond a surface by this share of its coordinates is lost


class Face(NamedTuple):
    """A wall has one, a medium one for each obstacle, and an outline one for each edge."""

    # 0 where there is none. On a surface with two sides it is 1 in front, and -1 behind
    label: Array
    centre: Vector = ()  # from the middle of the walker's cell
    radius: Array | None = None
    normal: Vector = ()  # of an edge, to its front
    half_length: Array = None  # type: ignore[assignment]  # only an edge has one

    @property
    def size(self) -> Array:
        """The radius, for a face that is round."""
        assert self.radius is not None
        return self.radius

    @property
    def is_there(self) -> Array:
        return self.label.astype(bool)

    def kept_if(self, condition: Array) -> "Face":
        return self._replace(label=jnp.where(condition, self.label, jnp.zeros_like(self.label)))


class CellPosition(NamedTuple):
    """A walker's place as one surface sees it: the faces that it touches, and its cell."""

    touched: tuple[Face, ...]
    cell: tuple[Array, ...] = ()
    offset: Vector = ()  # from the cell's middle
    key: Array | None = None  # of the walker's own medium
    side: Array | None = None  # of a wall that has two: 1 in front, and -1 behind
    outcome: Array | None = None  # the number of the rule that was drawn at its last arrival

    def kept_if(self, condition: Array) -> "CellPosition":
        return self._replace(touched=tuple(each.kept_if(condition) for each in self.touched))

    def touching(self, face: Face) -> "CellPosition":
        """Returns it with one more face, which takes the first place.

        The others move up as far as the next place that is empty.
        """
        touched = []
        for present in self.touched:
            touched.append(choose(face.is_there, face, present))
            face = present.kept_if(face.is_there)
        return self._replace(touched=tuple(touched))

    @property
    def touches(self) -> Array:
        return anywhere(each.is_there for each in self.touched)


class Contacts(NamedTuple):
    """All that a walker knows of the surfaces."""

    sites: tuple[CellPosition, ...]  # one for each surface
    hits: Array  # its arrivals so far
    bounces: Array  # on the spot, in a row
    # to the front less those to the back, by the bit of each surface that it can pass
    crossings: dict[int, Array]

    def kept_if(self, condition: Array | np.bool_) -> "Contacts":
        return self._replace(
            sites=tuple(each.kept_if(jnp.asarray(condition)) for each in self.sites)
        )


class Gap(NamedTuple):
    distance: Array  # positive where walkers live
    normal: Vector


class Near(NamedTuple):
    """A face beside a diffusing walker."""

    face: Face
    gap: Gap
    radius: Array  # over which it is no plane
    end: Array | None = None  # the way along it to its nearer end, if it has any


class Ray(NamedTuple):
    """Where a walker goes until it meets something."""

    velocity: Vector
    free: Vector  # the velocity that it would have if nothing held it
    contacts: Contacts  # with what it stays on
    arc: Arc | None = None


class Behaviour(TypedDict):
    """The fields of a `TracedSurface` that do not depend on its shape."""

    weights: tuple[Call, ...]
    rules: Rules
    enter: int | None
    holds: bool
    is_random: bool
    bit: int


@record
class TracedSurface:
    """A wall or a medium, as a path is traced through it.

    Each method is given the walker's `place`, and its `site` for this surface.
    """

    weights: tuple[Call, ...]  # of its rules, if it has more than one
    rules: Rules = static()
    enter: int | None = static()  # the state that it sends walkers to
    holds: bool = static()  # whether a walker can stay on it
    is_random: bool = static()  # whether each walker has one of its own
    bit: int = static()

    @staticmethod
    def behaviour(model: Model, surface: Surface, number: int, dtype: DTypeLike) -> Behaviour:
        weights = surface.rule_weights.values() if len(surface.rules) > 1 else ()
        return {
            "weights": tuple(Call.of_formula(each, dtype) for each in weights),
            "rules": surface.rules,
            "enter": None if surface.enter is None else model.names.index(surface.enter),
            "holds": surface.rules.hold(model.presses),
            "is_random": isinstance(surface, Medium) and surface.is_random,
            "bit": 1 << number,
        }

    @property
    def may(self) -> Effects[bool]:
        """What any of its rules does."""
        return self.rules.may

    @property
    def longest_arc(self) -> float:
        """The τ for which a walker may slide round its faces, or 0 if it does not."""
        return 0.0

    @property
    def is_hollow(self) -> bool:
        """Whether a path that leaves a face may meet it again at once."""
        return False

    @property
    def has_corners(self) -> bool:
        """Whether its nearest two faces say nothing of the direction of the next."""
        return False

    def curvature_of(self, face: Face) -> Array | None:
        """Returns the curvature for an arc, or None if the face counts as flat.

        It is positive if the face bends away from walkers.
        """
        return None if face.radius is None else 1 / face.radius

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        """Returns the site of a newborn walker, whose own medium has that `key`."""
        raise NotImplementedError

    def gap(self, place: Vector, site: CellPosition, face: Face, path: Vector | None = None) -> Gap:
        """Returns the gap to one face, from the end of a `path` if one is given."""
        raise NotImplementedError

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        """Returns how far the ray gets, up to `limit`, and the face that it meets there, if any.

        That is a time on a straight path, and τ on an arc. It meets no face that it touches.
        """
        raise NotImplementedError

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        """Returns the nearest face, and the next if there are many."""
        raise NotImplementedError

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        """Returns whether a walker is behind it by over a `LEAK`, or `strictly` by over
        rounding.
        """
        raise NotImplementedError

    def rounding(self, place: Vector) -> Array:
        """Returns the length below which a path to it gets nowhere."""
        raise NotImplementedError

    def longest_way(self, place: Vector, site: CellPosition) -> Array | None:
        """Returns a limit on a step that cannot be cut short, lest other lanes wait for a slide."""
        return None

    def settle(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        """Returns the `path`, put back on to a face that it has slid along."""
        return path

    def is_arrival(self, site: CellPosition, face: Face) -> Array:
        """Returns whether to meet that `face` is more than to follow a curve."""
        return face.is_there

    def pass_through(
        self, site: CellPosition, face: Face, path: Vector
    ) -> tuple[CellPosition, Vector]:
        """Returns the site and the `path` of a walker that goes through the `face`, if it is
        there.
        """
        raise NotImplementedError

    def advance(self, site: CellPosition, face: Face, path: Vector, ray: Ray) -> CellPosition:
        """Returns the site after a `path` along the ray, which may have ended on that `face`."""
        return site.touching(face)

    def just_inside(self, place: Vector, site: CellPosition, origin: Vector | None) -> Vector:
        """Returns the place for an observer: inside by more than the rounding of its position."""
        return place
