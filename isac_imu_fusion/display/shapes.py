"""visualization_msgs/Marker as nested dictionaries. A point in the plane is a complex number."""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Sequence

from isac_imu_fusion.io.messages.sensors import Fields, encode_vector

Colour = tuple[float, float, float, float]

_ARROW, _CUBE, _SPHERE, _LINE_STRIP, _TEXT = 0, 1, 2, 4, 9
_DELETE = 2
_WHITE = (0.95, 0.95, 0.95, 1.0)


class Drawing:
    """The markers of one message. RViz lets the user switch each layer on or off."""

    def __init__(self, frame_id: str) -> None:
        self._frame_id = frame_id
        self.markers: dict[tuple[str, int], Fields] = {}
        self._counts: dict[str, int] = {}

    def box(self, layer: str, at: complex, size: float, colour: Colour, yaw: float = 0.0) -> None:
        """A box, longer along its yaw."""
        self._add(layer, _CUBE, colour, (1.5 * size, size, size), at=at, yaw=yaw)

    def ball(self, layer: str, at: complex, size: float, colour: Colour) -> None:
        """A sphere."""
        self._add(layer, _SPHERE, colour, (size, size, size), at=at)

    def line(self, layer: str, points: Sequence[complex], width: float, colour: Colour) -> None:
        """A line through the points."""
        if len(points) > 1:
            self._add(layer, _LINE_STRIP, colour, (width, 0.0, 0.0), points=points)

    def arrow(self, layer: str, at: complex, vector: complex, width: float, colour: Colour) -> None:
        """An arrow from a point."""
        if abs(vector) > 1e-3:
            self._add(layer, _ARROW, colour, (width, 2.5 * width, 0.0), points=(at, at + vector))

    def text(self, layer: str, at: complex, text: str, height: float = 2.0) -> None:
        """Text centred on a point."""
        # RViz reads scale.x as the width of a space, whose default is far too wide.
        self._add(layer, _TEXT, _WHITE, (0.4 * height, 0.0, height), at=at, text=text)

    def deletions(self, shown: Iterable[tuple[str, int]]) -> list[Fields]:
        """Markers that remove those of `shown` which this drawing no longer has."""
        return [
            {"header": {"frame_id": self._frame_id}, "ns": layer, "id": number, "action": _DELETE}
            for layer, number in shown
            if (layer, number) not in self.markers
        ]

    def _add(
        self,
        layer: str,
        shape: int,
        colour: Colour,
        scale: tuple[float, float, float],
        *,
        at: complex = 0j,
        yaw: float = 0.0,
        points: Sequence[complex] = (),
        text: str = "",
    ) -> None:
        if not all(map(cmath.isfinite, (at, yaw, *points))):
            return  # RViz would show an error for it
        number = self._counts[layer] = self._counts.get(layer, -1) + 1
        half_turn = cmath.rect(1.0, yaw / 2.0)
        self.markers[layer, number] = {
            "header": {"frame_id": self._frame_id},  # a zero stamp takes the latest transform
            "ns": layer,
            "id": number,
            "type": shape,
            "pose": {
                "position": encode_vector(at.real, at.imag),
                "orientation": {"z": half_turn.imag, "w": half_turn.real},
            },
            "scale": encode_vector(*scale),
            "color": dict(zip("rgba", colour, strict=True)),
            "points": [encode_vector(point.real, point.imag) for point in points],
            "text": text,
        }
