"""The questions that every wall and medium answers, and what a walker knows of each.

It knows the faces that it touches by their labels, and never judges that from a distance. It meets
a face only while it approaches, and at once if rounding has left it beyond. So rounding cannot let
it through.
"""

from typing import Any, NamedTuple, TypedDict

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

# faces at once that can steer a walker. To weigh every pair of many walls would be slow
MOST_TOUCHED = 6
LEAK = 1e-4  # a walker that is beyond a surface by this share of its coordinates is lost


class Face(NamedTuple):
    """A wall has one, a medium one for each obstacle, and an outline one for each edge."""

    # 0 where there is none. On a surface with two sides it is 1 in front, and -1 behind
    label: Array
    centre: Vector = ()  # from the middle of the walker's cell
    radius: Array | None = None
    normal: Vector = ()  # of an edge, to its front
    half_length: Any = None

    @property
    def size(self) -> Array:
        """The radius of one that has any."""
        assert self.radius is not None
        return self.radius

    @property
    def is_there(self) -> Array:
        return self.label.astype(bool)

    def kept_if(self, condition: Array) -> "Face":
        return self._replace(label=jnp.where(condition, self.label, jnp.zeros_like(self.label)))


class CellPosition(NamedTuple):
    """A walker's place as one surface sees it.

    A cell's whole number keeps it exact however far it has gone.
    """

    touched: tuple[Face, ...]
    cell: tuple[Array, ...] = ()
    offset: Vector = ()  # from the cell's middle
    key: Array | None = None  # of the walker's own medium
    side: Any = None  # of a wall that has two: 1 in front, and -1 behind
    outcome: Any = None  # the number of the rule that was drawn at its last arrival

    def kept_if(self, condition: Array) -> "CellPosition":
        return self._replace(touched=tuple(each.kept_if(condition) for each in self.touched))

    def touching(self, face: Face) -> "CellPosition":
        """It takes the first place, and the others move up as far as the next that is empty."""
        touched = []
        for present in self.touched:
            touched.append(choose(face.is_there, face, present))
            face = present.kept_if(face.is_there)
        return self._replace(touched=tuple(touched))

    @property
    def touches(self) -> Array:
        return anywhere(each.is_there for each in self.touched)


class Contacts(NamedTuple):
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
        """In τ, on which a walker slides round its faces. 0 if it does not."""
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
        """For an arc: positive if the face bends away from walkers, and None if it counts as
        flat.
        """
        return None if face.radius is None else 1 / face.radius

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        """For a newborn walker, whose own medium has that `key`."""
        raise NotImplementedError

    def gap(self, place: Vector, site: CellPosition, face: Face, path: Vector | None = None) -> Gap:
        """To one face; with a `path`, from its end."""
        raise NotImplementedError

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        """How far the ray gets, up to `limit`, and the face that it meets there, if any.

        It meets none that it touches.

        That is a time on a straight path, and τ on an arc.
        """
        raise NotImplementedError

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        """The nearest face, and the next if there are many."""
        raise NotImplementedError

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        """By more than a `LEAK`, or `strictly` by more than rounding."""
        raise NotImplementedError

    def rounding(self, place: Vector) -> Array:
        """A path to it that is shorter than this gets nowhere."""
        raise NotImplementedError

    def longest_way(self, place: Vector, site: CellPosition) -> Array | None:
        """For a step that cannot be cut short, so that other lanes do not wait long for one that
        slides.
        """
        return None

    def settled(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        """The `path`, put back on to a face that it has slid along."""
        return path

    def is_arrival(self, site: CellPosition, face: Face) -> Array:
        """Whether to meet that `face` is more than to follow a curve."""
        return face.is_there

    def passed(self, site: CellPosition, face: Face, path: Vector) -> tuple[CellPosition, Vector]:
        """For a `path` that ends on the `face`, if that is there, and goes through."""
        raise NotImplementedError

    def advanced(self, site: CellPosition, face: Face, path: Vector, ray: Ray) -> CellPosition:
        """After a `path` along the ray, which may have ended on that `face`."""
        return site.touching(face)

    def just_inside(self, place: Vector, site: CellPosition, origin: Vector | None) -> Vector:
        """For an observer: a walker on it is put inside by more than the rounding of its
        position.
        """
        return place
