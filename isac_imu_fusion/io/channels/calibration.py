"""The calibration recording that `frontend.calibration` names."""

from __future__ import annotations

from collections import Counter
from contextlib import closing
from pathlib import Path

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.channels.files import read_channel
from isac_imu_fusion.radio.conditioning import Conditioner, RadioResponse, measure_response

_FRAMES = 1000  # the mean of so many has 30 dB less noise than one


def read_calibration(settings: Settings) -> RadioResponse | None:
    """The radio's response, if the settings name a recording of it."""
    if not settings.frontend.calibration:
        return None
    path = Path(settings.frontend.calibration).expanduser()
    if not path.is_file():
        raise InputError(f"frontend.calibration: {path} is not a file")
    parts: list[ChannelFrames] = []
    try:
        with closing(read_channel(path, aod_unit=settings.radio.aod_unit)) as batches:
            for batch in batches:
                parts.append(ChannelFrames.of(batch.stamp_ns, batch.frequencies, batch.channel))
                if sum(map(len, parts)) >= _FRAMES:
                    break
    except (InputError, OSError) as error:
        raise InputError(f"frontend.calibration: {error}") from None
    try:
        conditioner = Conditioner(Counter())
        frames = ChannelFrames.concatenate(parts)[:_FRAMES]
        *early, last = conditioner.process(frames) + conditioner.finish()
        alike = [part for part in early if part.channel.shape[1:] == last.channel.shape[1:]]
        return measure_response(ChannelFrames.concatenate([*alike, last]))
    except InputError as error:
        raise InputError(f"frontend.calibration: {path}: {error}") from None
