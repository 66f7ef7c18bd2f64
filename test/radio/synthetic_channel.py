"""Channel estimates made from the file contract alone, sharing no code with the simulator."""

from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.frontend import FrontEnd

LIGHT = 299_792_458.0
CARRIER = 28e9
NR_GRID = (np.arange(624) - 312) * 120e3
BIN = LIGHT / (624 * 120e3)  # m


@dataclass
class Ray:
    bins: float  # after the LoS at the start, in bins of the default grid
    amplitude: float
    speed: float = 0.0  # m/s at which it lengthens
    aod: float = 0.0
    visible: object = 1.0  # a share of the time, in bursts, or a function of time

    def trace(self, t):
        """Its length and AoD."""
        return self.bins * BIN + self.speed * t, np.full(len(t), self.aod)


def four_rays():
    return [
        Ray(0.0, 1.0),
        Ray(3.3, 0.2, -4.0, 0.9),
        Ray(5.6, 0.45, 3.0, -1.2, 0.35),
        Ray(11.2, 0.1, 6.0, 1.9, 0.35),
    ]


@dataclass
class Scene:
    rays: list = field(default_factory=four_rays)
    seconds: float = 0.1
    period: float = 125e-6
    snr_db: float = 20.0
    frequencies: np.ndarray = field(default_factory=lambda: NR_GRID)
    timing: float = 3e-7  # s, drawn anew for each frame
    interpolated: bool = False
    fading_db: float = 0.0
    gain_db: float = 0.0
    report_los: bool = True
    report_hidden: bool = False
    report_period: int = 1  # frames
    report_delay_std: float = 1e-9
    report_delay_step: float = 1e-12
    start_ns: int = 1_700_000_000_000_000_000
    seed: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.t = t = np.arange(round(self.seconds / self.period)) * self.period
        self.visible = np.stack([_visibility(ray.visible, t, rng) for ray in self.rays], axis=1)
        length, aod = np.stack([ray.trace(t) for ray in self.rays], axis=2)
        self.delay = (length - length[:, :1]) / LIGHT
        self.phase = -2 * np.pi * CARRIER * length / LIGHT
        self.aod = aod + rng.normal(0, 0.087, aod.shape)
        self.aod[:, 0] = aod[:, 0]
        stamps = self.start_ns + np.rint(t * 1e9).astype(np.int64)
        estimates = self._estimates(length / LIGHT, rng)
        self.channel = ChannelFrames(stamps, self.frequencies, estimates, *self._reports(rng))

    def _estimates(self, delay, rng):
        frames = len(delay)
        amplitude = [ray.amplitude for ray in self.rays] * self.visible
        amplitude[:, 1:] *= 10 ** (rng.normal(0, self.fading_db / 20, amplitude[:, 1:].shape))
        phase = (self.phase + rng.uniform(0, 2 * np.pi, (frames, 1))) % (2 * np.pi)
        arrival = delay + rng.uniform(-self.timing, self.timing, (frames, 1))
        parts = rng.standard_normal((frames, len(self.frequencies), 2), np.float32)
        parts *= 10 ** (-self.snr_db / 20) / np.sqrt(2)
        slope = (-2 * np.pi * self.frequencies).astype(np.float32)
        for size, start, late in np.array([amplitude, phase, arrival], "f4").transpose(2, 0, 1):
            angle = start[:, None] + late[:, None] * slope
            parts[..., 0] += size[:, None] * np.cos(angle)
            parts[..., 1] += size[:, None] * np.sin(angle)
        channel = parts.view(np.complex64)[..., 0]
        if self.interpolated:
            channel[:, 1:-1:2] = (channel[:, :-2:2] + channel[:, 2::2]) / 2
            channel[:, -1] = channel[:, -2]
        channel *= 10 ** (rng.normal(0, self.gain_db / 20, (frames, 1)))
        return channel

    def _reports(self, rng):
        due = np.arange(len(self.t)) % self.report_period == 0
        self.reported = ((self.visible > 0) | self.report_hidden) & due[:, None]
        self.reported[:, 0] &= self.report_los
        frame, ray = rng.permutation(np.argwhere(self.reported)).T
        delay = self.delay[frame, ray] + rng.normal(0, self.report_delay_std, len(ray))
        delay = np.rint(delay / self.report_delay_step) * self.report_delay_step
        order = np.argsort(frame, kind="stable")
        return frame[order], delay[order], self.aod[frame, ray][order]

    def arrays(self):
        """The content of channel.npz."""
        names = ("frequencies", "channel", "beam_frame", "beam_delay", "beam_aod")
        return {"t": self.t.copy(), **{name: getattr(self.channel, name) for name in names}}


def _visibility(rule, t, rng):
    if callable(rule):
        return rule(t)
    if rule == 1.0:
        return np.ones(len(t), bool)
    lengths = rng.integers(2, 21, len(t))
    return np.repeat(rng.random(len(t)) < rule, lengths)[: len(t)]


def extract(channel, changes=None):
    front_end = FrontEnd(Settings().updated(changes or {}))
    return Frames.concatenate([front_end.process(channel), front_end.finish()])


class Score:
    """Extracted rows beside the scene's. Each id stands for the ray nearest in delay and phase."""

    def __init__(self, scene, frames):
        frame = frames.frame_index
        distance = np.abs(frames.delay[:, None] - scene.delay[frame])
        relative = frames.phase - frames.phase[frames.offsets[frame]]
        slip = relative[:, None] - (scene.phase - scene.phase[:, :1])[frame]
        distance += 1e-9 * (1.0 - np.cos(slip))
        ids, index = np.unique(frames.path_id, return_inverse=True)
        rays = np.array([distance[frames.path_id == i].mean(axis=0).argmin() for i in ids], int)
        self.ray_of = dict(zip(ids.tolist(), rays.tolist(), strict=True))
        ray = rays[index]

        def table(column):
            values = np.full(scene.visible.shape, np.nan)
            values[frame, ray] = column
            return values

        phase, variance = table(frames.phase), table(frames.phase_std**2)
        self.found = ~np.isnan(phase)
        self.missed = (scene.visible & ~self.found).sum()
        self.false = len(ray) - (scene.visible & self.found).sum()
        self.ids = len(ids)
        self.los_is_right = np.array_equal(frames.kind == PathKind.LOS, ray == 0)
        error = phase - scene.phase
        self.error = np.angle(np.exp(1j * (error - error[:, :1])))[:, 1:]
        self.rms = _rms(self.error)
        self.z = _rms(self.error / np.sqrt(variance + variance[:, :1])[:, 1:])
        self.delay_error = table(frames.delay) - scene.delay
        self.flags = table(frames.flags)
        aod = table(frames.aod)
        self.wrong_aods = (~np.isnan(aod) & ~(scene.reported & np.isclose(aod, scene.aod))).sum()
        self.lost_aods = (np.isnan(aod) & scene.reported & self.found).sum()


def _rms(values):
    known = ~np.isnan(values)
    return np.sqrt(np.nansum(values**2, axis=0) / np.maximum(known.sum(axis=0), 1e-300))
