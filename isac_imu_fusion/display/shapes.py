"""visualization_msgs/Marker as nested dictionaries. A point is an array of x, y and z."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.display.labels import LabelPlacer
from isac_imu_fusion.io.messages.poses import Placement, encode_pose
from isac_imu_fusion.io.messages.sensors import Fields, encode_vector

Colour = tuple[float, float, float, float]

UP = np.array([0.0, 0.0, 1.0])
WHITE = (0.95, 0.95, 0.95, 1.0)
GREY = (0.55, 0.55, 0.6, 0.5)
TRUTH = (0.98, 0.62, 0.15, 1.0)
ESTIMATE = (0.25, 0.6, 1.0, 1.0)
TARGET = (1.0, 0.3, 0.4, 1.0)
STATIC = (0.3, 0.9, 0.5, 1.0)
DEAD_RECKONING = (0.35, 0.9, 1.0, 1.0)

ARROW_SECONDS = 2.0  # a velocity is drawn as the way covered in this long

_ARROW, _CUBE, _SPHERE, _LINE_STRIP, _LINE_LIST, _SPHERE_LIST, _TEXT = 0, 1, 2, 4, 5, 7, 9
_DELETE = 2
_ELLIPSOID_95 = 2.795  # the root of the chi-squared quantile for three degrees of freedom
_WALL_LENGTH = 20.0  # units
_ORIGIN = Placement()


def faded(colour: Colour, alpha: float) -> Colour:
    """The colour at another opacity."""
    return (*colour[:3], alpha)


class Drawing:
    """The markers of one message. RViz lets the user switch each layer on or off.

    Sizes and widths count in `unit` metres, so that a room is drawn finer than a street.
    """

    def __init__(self, frame_id: str, unit: float = 1.0) -> None:
        self._frame_id, self.unit = frame_id, unit
        self.markers: dict[tuple[str, int], Fields] = {}
        self._counts: dict[str, int] = {}
        self._labels = LabelPlacer()
        self._walls: dict[str, list[Placement]] = {}

    def box(self, layer: str, pose: Placement, size: Sequence[float], colour: Colour) -> None:
        """A box with these lengths along its axes."""
        self._add(layer, _CUBE, colour, self.unit * np.array(size), pose=pose)

    def balls(self, layer: str, points: Floats, size: float, colour: Colour) -> None:
        """Spheres of one size."""
        points = points[np.isfinite(points).all(axis=1)]
        if len(points):
            self._add(layer, _SPHERE_LIST, colour, [self.unit * size] * 3, points=points)

    def ellipsoid(self, layer: str, at: Floats, covariance: Floats, colour: Colour) -> None:
        """The region that holds 95% of a Gaussian."""
        if np.isfinite(covariance).all():
            variances, axes = np.linalg.eigh(covariance)
            axes[:, 0] *= np.sign(np.linalg.det(axes))
            diameters = 2.0 * _ELLIPSOID_95 * np.sqrt(np.maximum(variances, 1e-6))
            self._add(layer, _SPHERE, colour, diameters, pose=Placement(at, axes))

    def line(self, layer: str, points: Sequence[Floats], width: float, colour: Colour) -> None:
        """A line through the points."""
        if len(points) > 1:
            self._add(layer, _LINE_STRIP, colour, (self.unit * width, 0, 0), points=points)

    def rays(self, layer: str, ends: Sequence[Floats], width: float, colour: Colour) -> None:
        """A segment between each two successive ends: the first two, the next two, and so on."""
        pairs = np.reshape(ends, (-1, 2, 3))
        if len(points := pairs[np.isfinite(pairs).all(axis=(1, 2))].reshape(-1, 3)):
            self._add(layer, _LINE_LIST, colour, (self.unit * width, 0, 0), points=points)

    def arrow(self, layer: str, at: Floats, vector: Floats, width: float, colour: Colour) -> None:
        """An arrow from a point."""
        if np.abs(vector).max() > 1e-3:
            size = self.unit * width
            self._add(layer, _ARROW, colour, (size, 2.4 * size, 0.0), points=(at, at + vector))

    def wall(self, layer: str, at: Floats, normal: Floats, heights: Floats, colour: Colour) -> None:
        """A stretch of upright wall through a point, unless the layer has one there already."""
        across = np.array([normal[0], normal[1], 0.0]) / np.hypot(normal[0], normal[1])
        for other in self._walls.setdefault(layer, []):
            apart = np.abs((at - other.position) @ other.orientation)[:2] / self.unit
            if (apart < (2.0, 0.5 * _WALL_LENGTH)).all():
                return
        axes = np.column_stack((across, np.cross(UP, across), UP))
        centre = np.array([at[0], at[1], heights.mean()])
        size = (0.2 * self.unit, _WALL_LENGTH * self.unit, np.ptp(heights))
        self._walls[layer].append(Placement(centre, axes))
        self._add(layer, _CUBE, colour, size, pose=self._walls[layer][-1])

    def label(self, at: Floats, text: str, colour: Colour = WHITE) -> None:
        """Text beside a point, clear of the text that has been drawn before."""
        height = 1.7 * self.unit
        if np.isfinite(at).all():
            self._text("labels", self._labels.beside(at, text, height), text, height, colour)

    def caption(self, layer: str, at: Floats, text: str) -> None:
        """Text centred on a point, which later labels avoid."""
        height = 1.9 * self.unit
        self._labels.occupy(at, text, height)
        self._text(layer, at, text, height, WHITE)

    def deletions(self, shown: Iterable[tuple[str, int]]) -> list[Fields]:
        """Markers that remove those of `shown` which this drawing no longer has."""
        return [
            {"header": {"frame_id": self._frame_id}, "ns": layer, "id": number, "action": _DELETE}
            for layer, number in shown
            if (layer, number) not in self.markers
        ]

    def _text(self, layer: str, at: Floats, text: str, height: float, colour: Colour) -> None:
        # RViz reads scale.x as the width of a space, whose default is far too wide.
        self._add(layer, _TEXT, colour, (0.4 * height, 0.0, height), pose=Placement(at), text=text)

    def _add(
        self,
        layer: str,
        shape: int,
        colour: Colour,
        scale: Sequence[float] | Floats,
        *,
        pose: Placement = _ORIGIN,
        points: Sequence[Floats] | Floats = (),
        text: str = "",
    ) -> None:
        if not all(np.isfinite(part).all() for part in (*pose, points, scale)):
            return  # RViz would show an error for it
        number = self._counts[layer] = self._counts.get(layer, -1) + 1
        self.markers[layer, number] = {
            "header": {"frame_id": self._frame_id},  # a zero stamp takes the latest transform
            "ns": layer,
            "id": number,
            "type": shape,
            "pose": encode_pose(pose),
            "scale": encode_vector(*scale),
            "color": dict(zip("rgba", colour, strict=True)),
            "points": [encode_vector(*point) for point in np.asarray(points).tolist()],
            "text": text,
        }
