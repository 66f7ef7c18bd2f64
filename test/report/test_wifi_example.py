"""The commands of docs/wifi.md, on logs that are written here in the tools' own formats."""

import re
import runpy
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from isac_imu_fusion.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
BLOCKS = re.findall("```bash\n(.*?)```", (ROOT / "docs/wifi.md").read_text(), re.DOTALL)
INTEL_COMMANDS, NEXMON_COMMANDS = (block.splitlines() for block in BLOCKS)


def doppler(t):
    return 25.0 + 5.0 * t


def walk(subcarriers, antennas, rate, lost=0.03):
    """Times and rounded estimates for 2 s: a LoS, a wall, and a walker 16 dB below the LoS."""
    rng = np.random.default_rng(0)
    t = (np.arange(2 * rate) + rng.uniform(0.0, 0.1, 2 * rate))[rng.random(2 * rate) >= lost] / rate
    turns = np.outer(25.0 * t + 2.5 * t**2, [0, 0, 1]) + rng.random((len(t), 1))
    late = np.array([0.0, 9e-8, 5e-8]) + rng.uniform(0.0, 1e-7, (len(t), 1, 1))
    waves = np.exp(2j * np.pi * (turns[:, None] - 312.5e3 * subcarriers[:, None] * late))
    gains = np.array([[40.0], [20.0], [6.0]]) * np.exp(2j * np.pi * rng.random((3, antennas)))
    channel = waves @ gains
    return t, np.rint(channel + rng.normal(0.0, 1.0, (*channel.shape, 2)) @ [1, 1j])


def write_intel(path):
    """Each subcarrier has 3 unused bits, then a signed byte for each real and imaginary part."""
    t, channel = walk(np.r_[-28:-1:2, -1:28:2, 28], 3, 400)
    parts = channel.view(np.float64).astype(np.int8).view(np.uint8)
    bits = np.pad(np.unpackbits(parts, axis=2, bitorder="little"), ((0, 0), (0, 0), (3, 0)))
    with path.open("wb") as file:
        for count, (time, packet) in enumerate(zip(t, bits, strict=True)):
            clock = round(2**32 - 1e6 + 1e6 * time) % 2**32  # it wraps after a second
            fields = (clock, count, 3, 1, 40, 40, 40, -90, 30, 0b100100, 192, 0x101)
            body = struct.pack("<IHxxBBBBBbBBHH", *fields)
            body += np.packbits(packet, bitorder="little").tobytes()
            file.write(struct.pack(">HB", len(body) + 1, 0xBB) + body)


def write_nexmon(path):
    """All 256 bins in FFT order, with junk in guard and DC bins, and another sender in between."""
    bins = np.fft.fftfreq(256, 1 / 256)
    t, channel = walk(bins, 1, 200)
    channel[:, (np.abs(bins) > 122) | (np.abs(bins) < 2)] = 9000
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for count, (time, packet) in enumerate(zip(t, channel, strict=True)):
            for sender, values in [(b"sender", packet), (b"others", packet[::-1])][: 1 + count % 2]:
                body = bytes(6) + b"NEXMON" + bytes(30) + b"\x11" * 4 + sender + bytes(8)
                body += values.ravel().view(np.float64).astype("<i2").tobytes()
                stamp = divmod(round(1e6 * time) + 1_700_000_000 * 10**6, 10**6)
                file.write(struct.pack("<IIII", *stamp, len(body), len(body)) + body)


@pytest.mark.parametrize(
    ("write", "log", "commands"),
    [
        (write_intel, "walk.dat", INTEL_COMMANDS),
        (write_nexmon, "walk.pcap", NEXMON_COMMANDS + INTEL_COMMANDS[1:]),
    ],
    ids=["intel", "nexmon"],
)
def test_a_log_becomes_a_doppler_and_a_picture(write, log, commands, tmp_path, monkeypatch, capsys):
    pytest.importorskip("csiread")
    monkeypatch.chdir(tmp_path)
    write(tmp_path / log)
    for program, *words in map(str.split, commands):
        if program == "python":
            monkeypatch.setattr(sys, "argv", words)
            runpy.run_path(str(ROOT / words[0]), run_name="__main__")
        else:
            assert main(words) == 0
    assert "warning" not in capsys.readouterr().err

    start = np.load("walk.npz")["t"][0]
    rows = np.genfromtxt("estimate.csv", delimiter=",", names=True, usecols=range(3))
    later = rows[rows["t"] > start + 0.7]
    assert len(set(later["target_id"])) == 1
    assert np.abs(later["doppler"] - doppler(later["t"] - start)).mean() < 1.0
    saved = np.load("arrays.npz")
    ridge = saved["doppler"][saved["power"].argmax(axis=1)]
    np.testing.assert_allclose(ridge, doppler(saved["t"] - start), atol=1.5)
    assert '"title":"Micro-Doppler"' in Path("walk.html").read_text(encoding="utf-8")


def test_bunched_stamps_are_put_right_for_the_picture_too(tmp_path, capsys):
    subcarriers = np.arange(-28, 28)
    t, channel = walk(subcarriers, 2, 400, lost=0.0)
    arrays = {"frequencies": 312.5e3 * subcarriers, "channel": channel, "carrier_frequency": 5.24e9}
    np.savez(tmp_path / "walk.npz", t=t[3::4].repeat(4), **arrays)
    outputs = ["-o", str(tmp_path / "walk.html"), "--spectrogram", str(tmp_path / "arrays.npz")]
    inputs = ["--channel", str(tmp_path / "walk.npz"), "--set", "platform=fixed"]
    assert main(["report", *inputs, *outputs]) == 0
    assert "the radio's stamps" in capsys.readouterr().err
    saved = np.load(tmp_path / "arrays.npz")
    ridge = saved["doppler"][saved["power"].argmax(axis=1)]
    np.testing.assert_allclose(ridge, doppler(saved["t"]), atol=1.5)
