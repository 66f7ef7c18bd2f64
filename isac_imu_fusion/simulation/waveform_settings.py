"""Scenario keys of the waveform radio."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class WaveformSettings(Group):
    """The 5G link that is simulated with `radio=waveform`."""

    subcarrier_spacing: float = setting(
        120e3, "Hz", "Waveform: subcarrier spacing, 15 kHz times a power of 2.", low=15e3, high=96e4
    )
    resource_blocks: int = setting(52, "", "Waveform: blocks of 12 subcarriers.", low=4, high=275)
    link_budget: str = setting(
        "snr",
        "",
        "Waveform: use los_snr and the scene's amplitudes (snr), or tx_power, thermal noise and "
        "the bistatic radar equation (radar).",
        choices=("snr", "radar"),
    )
    los_snr: float = setting(
        20.0, "dB", "Waveform: SNR of the LoS on a DM-RS subcarrier.", low=-20.0, high=100.0
    )
    tx_power: float = setting(0.2, "W", "Radar budget: radiated power.", low=1e-6, high=1e4)
    median_rcs: float = setting(
        100.0, "m^2", "Radar budget: median radar cross-section of a reflector.", low=1e-4, high=1e6
    )
    timing_offset: float = setting(
        100e-9,
        "s",
        "Waveform: each frame's timing offset is uniform within plus or minus this.",
        low=0.0,
        high=1e-5,
    )
    beam_period: int = setting(
        1, "", "Waveform: frames from one set of beam reports to the next.", low=1, high=10_000
    )
    beam_delay_std: float = setting(
        1e-9, "s", "Waveform: noise of a beam report's delay.", low=0.0, high=1e-7
    )
