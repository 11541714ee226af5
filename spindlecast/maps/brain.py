"""Shaded views of a brain, rendered with numpy: the template's folded surface, or any other head's dipoles."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from spindlecast.base.block import Array
from spindlecast.maps.atlas import NO_SITE, NOTHING, Atlas, Patch, nearest_first

CELL = 330, 470  # pixels of one view
CAPTION = 34
RODENT_MM, CONTACT_MM = 35.0, 4.5
LAMP = np.array([-0.3, 0.45, 0.84])
FROM_LEFT, FROM_RIGHT = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]]), np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
FROM_ABOVE = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


class Viewpoint(NamedTuple):
    """axes: rightwards, upwards and towards the viewer. side: -1 or 1 for one half, 0 for both."""

    title: str
    axes: Array
    side: int


HUMAN = [
    Viewpoint("left, outer", FROM_LEFT, -1),
    Viewpoint("right, outer", FROM_RIGHT, 1),
    Viewpoint("left, inner", FROM_RIGHT, -1),
    Viewpoint("right, inner", FROM_LEFT, 1),
]
RODENT = [
    Viewpoint("from above", FROM_ABOVE, 0),
    Viewpoint("from below", FROM_ABOVE * [[1], [-1], [-1]], 0),
    Viewpoint("from the left", FROM_LEFT, 0),
    Viewpoint("from the right", FROM_RIGHT, 0),
]


class Surface(NamedTuple):
    """true, shown: each point in mm, and where it is drawn. triangles, normals, light: None for loose points."""

    true: Array
    shown: Array
    sides: Array
    sites: Array
    triangles: Array | None = None
    normals: Array | None = None
    light: Array | None = None


def brain_atlas(positions: Array, dipoles: Array, dipole_sites: Array) -> Atlas:
    """Sites without dipoles, such as contacts, are drawn as spots on the template."""
    template, views = _template(), HUMAN
    if not len(dipoles):
        outer = KDTree(template.shown)
        distance, site = KDTree(template.shown[outer.query(positions)[1]]).query(template.shown)
        surface = template._replace(sites=np.where(distance < CONTACT_MM, site, NO_SITE))
    elif KDTree(template.true).query(dipoles)[0].max() < 0.2:
        distance, nearest = KDTree(dipoles).query(template.true)
        mapped = (template.sites >= 0) & (distance < 10) | (distance < 0.2)
        surface = template._replace(sites=np.where(mapped, dipole_sites[nearest].astype(int), NO_SITE))
    else:
        middle = (dipoles[:, 0].min() + dipoles[:, 0].max()) / 2
        surface = Surface(dipoles, dipoles, np.where(dipoles[:, 0] > middle, 1, -1), dipole_sites.astype(int))
        views = RODENT if np.ptp(dipoles, axis=0).max() < RODENT_MM else HUMAN
    return _render(surface, views, positions)


def _template() -> Surface:
    """Between the white and the pial surface, and smoothed a little, which opens the sulci."""
    with files("spindlecast.inverse").joinpath("data", "fsaverage5.npz").open("rb") as file, np.load(file) as packed:
        white, pial, regions = (packed[name].reshape(2 * 10242, -1) for name in ("white", "pial", "region_of"))
        triangles = (packed["white_triangles"] + np.array([0, 10242])[:, None, None]).reshape(-1, 3)
    edges = sparse.csr_array((np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, 1).ravel())))
    mean = edges / edges.sum(1)[:, None]
    smoothed = [(white + 2 * pial) / 3]
    for _ in range(60):
        smoothed.append((smoothed[-1] + mean @ smoothed[-1]) / 2)

    def normals(points: Array) -> Array:
        faces = np.cross(
            points[triangles[:, 1]] - points[triangles[:, 0]], points[triangles[:, 2]] - points[triangles[:, 0]]
        )
        total = np.zeros_like(points)
        np.add.at(total, triangles.ravel(), np.repeat(faces, 3, 0))
        return total / np.linalg.norm(total, axis=1, keepdims=True)

    height = ((smoothed[0] - smoothed[-1]) * normals(smoothed[-1])).sum(1)
    light = 0.45 + 0.55 / (1 + np.exp(-height / 1.5))
    return Surface(white, smoothed[4], np.repeat([-1, 1], 10242), regions[:, 0], triangles, normals(smoothed[4]), light)


def _render(surface: Surface, views: list[Viewpoint], positions: Array) -> Atlas:
    height, width = CELL
    sites, light = np.full((2 * (height + CAPTION), 2 * width), NOTHING), np.zeros((2 * (height + CAPTION), 2 * width))
    members = [(surface.sides == view.side) | (view.side == 0) for view in views]
    spans = np.array([np.ptp(surface.shown @ view.axes[:2].T, axis=0) for view in views]).max(0)
    scale = (0.96 if surface.triangles is not None else 0.88) / max(spans[0] / width, spans[1] / height, 1e-6)
    drawn, captions, shows = [], [], np.full(sites.shape, -1)
    for number, (view, in_view) in enumerate(zip(views, members, strict=True)):
        top, left = number // 2 * (height + CAPTION), number % 2 * width
        points = surface.shown @ view.axes.T * [scale, -scale, scale]
        points[:, :2] += np.array([width, height]) / 2 - (points[:, :2].max(0) + points[:, :2].min(0)) / 2
        if not in_view.any():
            continue
        index, depth, shade = (_dots if surface.triangles is None else _mesh)(surface, view, points, in_view)
        cell = np.s_[top : top + height, left : left + width]
        sites[cell] = np.where(index < 0, NOTHING, surface.sites[index])
        light[cell], shows[cell] = shade, index
        pixels = points[:, 1::-1].round().astype(int).clip(0, np.array(CELL) - 1)
        hidden = np.where(in_view, depth[tuple(pixels.T)] - points[:, 2], np.inf)
        drawn.append((points[:, :2] + [left, top], hidden))
        captions.append((left + width / 2, top + height + CAPTION / 2 - 4, view.title))

    def spot(site: int, place: tuple[float, float, float] | None) -> tuple[float, float, float]:
        point = int(np.square(surface.true - (positions[site] if place is None else place)).sum(1).argmin())
        x, y = min(drawn, key=lambda drawing: drawing[1][point])[0][point]
        return x, y, scale

    def covered(patch: Patch) -> Array:
        side = surface.sides[np.square(surface.true - patch[:3]).sum(1).argmin()]
        seen = np.zeros(len(surface.true) + 1, bool)  # the last stands for the pixels that show no point
        seen[shows] = True
        among = np.flatnonzero(seen[:-1] & (surface.sides == side) & (surface.sites >= 0))
        seen[:] = False
        seen[among] = patch.covers(surface.true[among]) if len(among) else False
        return seen[shows]

    return Atlas(sites, light, spot, captions, covered=covered)


def _mesh(surface: Surface, view: Viewpoint, points: Array, in_view: Array) -> tuple[Array, Array, Array]:
    """Each pixel's vertex, depth and light. Triangles are sampled more densely than there are pixels."""
    assert surface.triangles is not None and surface.normals is not None and surface.light is not None
    normals = surface.normals @ view.axes.T
    triangles = surface.triangles[in_view[surface.triangles[:, 0]] & (normals[surface.triangles, 2].max(1) > 0)]
    steps = 14
    weights = (
        np.array([(a, b, steps - a - b) for a in range(steps + 1) for b in range(steps + 1 - a)], np.float32) / steps
    )
    lit = surface.light * (0.3 + 0.7 * (normals @ LAMP).clip(0))
    x, y, depth, shade = ((values[triangles].astype(np.float32) @ weights.T).ravel() for values in (*points.T, lit))
    best = nearest_first(CELL, x, y, depth)
    vertices = triangles[best // len(weights), weights.argmax(1)[best % len(weights)]]
    return np.where(best < 0, -1, vertices), depth[best], shade[best]


def _dots(surface: Surface, view: Viewpoint, points: Array, in_view: Array) -> tuple[Array, Array, Array]:
    """The same for loose points, as balls that melt into one surface."""
    chosen = np.flatnonzero(in_view)
    gaps = KDTree(points[chosen]).query(points[chosen], 4)[0][:, -1]
    radius = float(np.clip(1.1 * np.median(gaps), 3, 20))
    offsets = np.mgrid[-int(radius) : int(radius) + 1, -int(radius) : int(radius) + 1].reshape(2, -1).T
    offsets = offsets[np.square(offsets).sum(1) <= radius**2]
    balls = np.column_stack([offsets, np.sqrt(radius**2 - np.square(offsets).sum(1))]).astype(np.float32)
    x, y, depth = (points[chosen, None].astype(np.float32) + balls).reshape(-1, 3).T
    best = nearest_first(CELL, x, y, depth)

    def blurred(size: float) -> Array:
        weight = ndimage.gaussian_filter((best >= 0) * 1.0, size)
        return ndimage.gaussian_filter(np.where(best < 0, 0, depth[best]), size) / np.maximum(weight, 1e-6)

    down, right = np.gradient(near := blurred(radius / 2))
    normals = np.dstack([-right, down, np.ones_like(down)]) / np.sqrt(1 + down**2 + right**2)[..., None]
    raised = 0.55 + 0.45 / (1 + np.exp(np.clip((blurred(2.5 * radius) - near) / radius * 3 - 1, -9, 9)))
    return (
        np.where(best < 0, -1, chosen[best // len(balls)]),
        depth[best],
        raised * (0.3 + 0.7 * (normals @ LAMP).clip(0)),
    )
