"""Checks the shapes that a channel file declares, before any of its arrays is unpacked."""

from __future__ import annotations

import math
from typing import NamedTuple

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import MAX_PATHS_PER_FRAME
from isac_imu_fusion.io.channels.containers import ArrayFile, Shape

BEAM_ARRAYS = ("beam_frame", "beam_delay", "beam_aod", "beam_elevation")
SOUNDING_ARRAYS = ("sounding_t", "sounding_channel", "element_positions")
ALL_ARRAYS = (
    *("t", "frequencies", "channel", "other_antennas", "cir", "tap_period", "carrier_frequency"),
    *(*BEAM_ARRAYS, *SOUNDING_ARRAYS, "sounding_frequencies", "sounding_weights"),
)
_MAX_FRAME_VALUES = 1 << 22


class Cube(NamedTuple):
    """A complex array of [time, subcarrier or tap, antenna or port]; the last may be left out."""

    name: str
    width: int  # subcarriers or taps
    depth: int  # antennas or ports
    transposed: bool  # its first two axes are swapped, as MATLAB's 5G Toolbox gives them


class Layout(NamedTuple):
    """The large arrays of a file, which are read piece by piece."""

    antennas: list[Cube]  # `channel` or `cir`, and then `other_antennas`
    soundings: Cube | None


def layout_of(arrays: ArrayFile) -> Layout:
    """The layout of a file whose arrays all fit each other."""
    taps = "cir" in arrays.names and "channel" not in arrays.names
    _require(arrays, ("t", "cir", "tap_period") if taps else ("t", "frequencies", "channel"))
    frames = _length(arrays, "t")
    if not frames:
        raise InputError("t is empty: there are no frames")
    if taps:
        if (periods := _length(arrays, "tap_period")) != 1:
            raise InputError(f"tap_period must be one number, but has {periods}")
        shape = arrays.shape("cir")
        width = next((size for size in shape[:2] if size != frames), frames)
        axes = "t calls for [frame, tap]"
    else:
        width, axes = (
            _length(arrays, "frequencies"),
            "t and frequencies call for [frame, subcarrier]",
        )
    if not width:
        raise InputError("cir has no taps" if taps else "frequencies is empty")
    names = ["cir" if taps else "channel"]
    if "other_antennas" in arrays.names and 0 not in arrays.shape("other_antennas"):
        names.append("other_antennas")
    antennas = [_cube(arrays, name, (frames, width), axes) for name in names]
    _check_beams(arrays, frames)
    return Layout(antennas, _soundings(arrays))


def _require(arrays: ArrayFile, names: tuple[str, ...]) -> None:
    if missing := [name for name in names if name not in arrays.names]:
        found = ", ".join(ascii(name)[1:-1][:40] for name in arrays.names[:30]) or "nothing"
        raise InputError(f"missing {', '.join(missing)}; the file holds {found}")


def _length(arrays: ArrayFile, name: str) -> int:
    shape = arrays.shape(name)
    if sum(size > 1 for size in shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {shape}")
    return math.prod(shape)


def _cube(arrays: ArrayFile, name: str, wanted: Shape, axes: str) -> Cube:
    shape = arrays.shape(name)
    transposed = shape[:2] != wanted and shape[:2] == wanted[::-1]
    if shape[:2] != wanted and not (transposed and arrays.is_matlab):
        remedy = "; transpose it" if transposed else ""
        raise InputError(f"{name} has shape {shape}, but {axes} = {wanted}{remedy}")
    if math.prod(shape[3:]) != 1:
        raise InputError(f"{name} has shape {shape}: keep one TX stream, so that it has 3 axes")
    depth = math.prod(shape[2:])
    if not 0 < wanted[1] * depth <= _MAX_FRAME_VALUES:
        raise InputError(f"{name} has shape {shape}: a frame holds 1 to {_MAX_FRAME_VALUES} values")
    return Cube(name, wanted[1], depth, transposed)


def _check_beams(arrays: ArrayFile, frames: int) -> None:
    lengths = {name: _length(arrays, name) for name in BEAM_ARRAYS if name in arrays.names}
    if not any(lengths.values()):
        return
    _require(arrays, BEAM_ARRAYS[:3])
    reports = lengths["beam_frame"]
    for name, length in lengths.items():
        if length != reports and (length or name != "beam_elevation"):
            raise InputError(f"{name} has {length} values, beam_frame {reports}")
    if reports > MAX_PATHS_PER_FRAME * frames:
        raise InputError(
            f"beam_frame has {reports} values for {frames} frames; "
            f"a frame may have {MAX_PATHS_PER_FRAME} reports"
        )


def _soundings(arrays: ArrayFile) -> Cube | None:
    if not {"sounding_t", "sounding_channel"} & set(arrays.names):
        return None
    grid = "frequencies"
    if "sounding_frequencies" in arrays.names or grid not in arrays.names:
        grid = "sounding_frequencies"
    _require(arrays, (*SOUNDING_ARRAYS, grid))
    wanted = _length(arrays, "sounding_t"), _length(arrays, grid)
    if not wanted[0]:
        return None
    axes = f"sounding_t and {grid} call for [sounding, subcarrier]"
    cube = _cube(arrays, "sounding_channel", wanted, axes)
    positions = arrays.shape("element_positions")
    if len(positions) != 2 or positions[1] != 3:
        raise InputError(f"element_positions has shape {positions}, not [element, 3]")
    if "sounding_weights" not in arrays.names:
        if positions[0] != cube.depth:
            raise InputError(
                f"sounding_channel has {cube.depth} ports for {positions[0]} element_positions; "
                "ports that are beams need sounding_weights"
            )
    elif (weights := arrays.shape("sounding_weights")) != (cube.depth, positions[0]):
        raise InputError(
            f"sounding_weights has shape {weights}, not [port, element] = "
            f"{(cube.depth, positions[0])}"
        )
    return cube
