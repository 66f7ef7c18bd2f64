"""Trace a run with Sionna RT, and write it as a ray table that the simulator can play.

    python examples/sionna/trace.py examples/sionna/street.json my_street

docs/ray-tables.md describes both files. This needs sionna-rt 2.2, and nothing of isac_imu_fusion.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from linking import Sighting, link, table_rows
from scipy.constants import speed_of_light
from scipy.interpolate import CubicSpline
from sionna import rt
from sionna.rt.constants import InteractionType
from sionna.rt.rcs import RCSSolver, TR38901SensingTarget

RAY_COLUMNS = (
    "t,ray_id,length_m,gain_re,gain_im,azimuth,elevation,bounces,hits_target,target_doppler_hz"
)
RAY_FORMAT = "%.4f,%d,%.7f,%.3e,%.3e,%.5f,%.5f,%d,%d,%.3f"
TRAJECTORY_COLUMNS = "t,tx_x,tx_y,tx_z,yaw,target_x,target_y,target_z"


class Route:
    """A cubic spline through [t, x, y, z] waypoints, for a body that points along it."""

    def __init__(self, waypoints: list[list[float]]) -> None:
        points = np.array(waypoints)
        self.duration = points[-1, 0]
        self.at = CubicSpline(points[:, 0], points[:, 1:])

    def yaw(self, time: float) -> float:
        """The direction of travel."""
        east, north, _ = self.at(time, 1)
        return float(np.arctan2(north, east))

    def velocity_at(self, time: float, point: np.ndarray) -> np.ndarray:
        """Of a point that moves with the body: v + w x r."""
        velocity = self.at(time, 1)
        spin = np.cross(velocity, self.at(time, 2))[2] / max(velocity @ velocity, 1e-9)
        return velocity + np.cross([0.0, 0.0, spin], point - self.at(time))


class Tracer:
    """Moves the TX and the target through a Sionna scene, and finds the paths at any time."""

    def __init__(self, run: dict[str, Any], folder: Path) -> None:
        self.tx, self.target, self.rx = Route(run["tx"]), Route(run["target"]), np.array(run["rx"])
        self._run = run
        built_in = getattr(rt.scene, run["scene"], None)
        self._scene = scene = rt.load_scene(built_in or str(folder / run["scene"]))
        scene.frequency = run["carrier_hz"]
        scene.tx_array = scene.rx_array = rt.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="V"
        )
        scene.add(rt.Transmitter("tx", position=self.tx.at(0.0).tolist()))
        scene.add(rt.Receiver("rx", position=run["rx"]))
        scene.add(TR38901SensingTarget("target", run["target_type"]))
        self._static_solver, self._target_solver = rt.PathSolver(), RCSSolver()

    def sightings(self, time: float) -> list[Sighting]:
        """The LoS, with no gain if it is blocked, and then every other path."""
        scene, run = self._scene, self._run
        scene.get("tx").position = self.tx.at(time).tolist()
        scene.get("target").orientation = [self.target.yaw(time), 0.0, 0.0]
        scene.get("target").position = self.target.at(time).tolist()
        static = self._static_solver(
            scene,
            max_depth=run["reflections"],
            samples_per_src=run["samples"],
            max_num_paths_per_src=run["samples"],
            diffraction=run["diffraction"],
            refraction=False,
        )
        echoes = self._target_solver(
            scene,
            max_depth=run["reflections"] + 1,
            samples_per_sp=run["samples"],
            buffer_size_per_sp=run["samples"],
            refraction=False,
            seed=0,
        )
        found = [*self._unpack(time, static), *self._unpack(time, echoes)]
        los = [path for path in found if not path.interactions]
        los = los or [self._sighting(time, 0j, (), np.empty((0, 3)))]
        return los[:1] + [path for path in found if path.interactions]

    def _unpack(self, time: float, paths: rt.Paths) -> Iterator[Sighting]:
        valid = np.flatnonzero(paths.valid.numpy())
        if not len(valid):
            return
        gains = (paths.a[0].numpy() + 1j * paths.a[1].numpy()).ravel()
        kinds, points = paths.interactions.numpy()[:, 0, 0], paths.vertices.numpy()[:, 0, 0]
        for path in valid:
            real = kinds[:, path] != InteractionType.NONE
            interactions = tuple(kinds[real, path].tolist())
            yield self._sighting(time, gains[path], interactions, points[real, path])

    def _sighting(
        self, time: float, gain: complex, interactions: tuple[int, ...], points: np.ndarray
    ) -> Sighting:
        # Sionna's delays are single precision, too coarse for a phase; lengths from points are not.
        legs = np.diff(np.vstack((self.tx.at(time), points, self.rx)), axis=0)
        lengths = np.linalg.norm(legs, axis=1)
        directions = legs / lengths[:, None]
        hits_target, target_rate = InteractionType.SENSING in interactions, 0.0
        if hits_target:
            hit = interactions.index(InteractionType.SENSING)
            velocity = self.target.velocity_at(time, points[hit])
            target_rate = velocity @ (directions[hit] - directions[hit + 1])
        rate = target_rate - self.tx.at(time, 1) @ directions[0]
        doppler = -target_rate * self._run["carrier_hz"] / speed_of_light
        return Sighting(
            time, interactions, hits_target, gain, lengths.sum(), rate, directions[0], doppler
        )


def main() -> None:
    """Trace every snapshot, link the paths into rays and write the three files."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, help="a JSON file that describes the run")
    parser.add_argument("output", type=Path, help="a new folder for the table")
    args = parser.parse_args()
    if args.output.exists():
        parser.error(f"{args.output} exists; name a new folder")
    run = json.loads(args.run.read_text())
    tracer = Tracer(run, args.run.parent)
    times = np.arange(round(tracer.tx.duration * run["snapshots_hz"]) + 1) / run["snapshots_hz"]
    rays = link([tracer.sightings(time) for time in times])

    free_los = speed_of_light / run["carrier_hz"] / (4 * np.pi * rays[0][0].length)
    rows = table_rows(rays, times, free_los * 10 ** (run["floor_db"] / 20))
    yaw = np.unwrap([tracer.tx.yaw(time) for time in times])
    trajectory = np.column_stack((times, tracer.tx.at(times), yaw, tracer.target.at(times)))
    args.output.mkdir(parents=True)
    np.savetxt(args.output / "rays.csv", rows, RAY_FORMAT, header=RAY_COLUMNS, comments="")
    np.savetxt(
        args.output / "trajectory.csv",
        trajectory,
        "%.9f",
        ",",
        header=TRAJECTORY_COLUMNS,
        comments="",
    )
    described = {**run, "tracer": f"sionna-rt {rt.__version__}"}
    lines = ",\n".join(
        f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in described.items()
    )
    (args.output / "scene.json").write_text(f"{{\n{lines}\n}}\n")
    print(f"{args.output}: {rows[:, 1].max() + 1:.0f} rays in {len(times)} snapshots")


if __name__ == "__main__":
    main()
