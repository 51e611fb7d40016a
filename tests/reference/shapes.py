"""Which points are beyond a wall, and the nearest point on it. Points are by [axis, walker]."""

import numpy as np


def dot(first, second):
    return np.einsum("i...,i...->...", first, second)


def unit(vectors):
    return vectors / np.sqrt(dot(vectors, vectors))


def column(vector):
    return np.array(vector, float)[:, None]


def edges_of(polygon):
    corners = np.array(polygon.points, float)
    return zip(corners, np.roll(corners, -1, axis=0), strict=True)


def is_beyond(wall, points):
    if wall.law == "plane":
        return dot(points - column(wall.point), column(wall.normal)) < 0
    if wall.law == "sphere":
        offset = points - column(wall.centre)
        is_inside = dot(offset, offset) < wall.radius**2
    else:  # a ray from a point within a polygon crosses an odd number of its edges
        x, y = points[:2]
        is_inside = np.zeros(len(x), bool)
        for (x0, y0), (x1, y1) in edges_of(wall):
            if y0 != y1:
                is_inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return is_inside != (wall.keep == "inside")


def way_back(wall, points):
    """The shortest move that takes points from beyond the wall on to it."""
    if wall.law == "plane":
        normal = unit(column(wall.normal))
        return -dot(points - column(wall.point), normal) * normal
    if wall.law == "sphere":
        offset = points - column(wall.centre)
        return wall.radius * unit(offset) - offset
    shortest = np.full_like(points, np.inf)
    for start, end in edges_of(wall):
        offset, along = points[:2] - column(start), column(end - start)
        move = np.zeros_like(points)
        move[:2] = np.clip(dot(offset, along) / dot(along, along), 0, 1) * along - offset
        shortest = np.where(dot(move, move) < dot(shortest, shortest), move, shortest)
    return shortest
