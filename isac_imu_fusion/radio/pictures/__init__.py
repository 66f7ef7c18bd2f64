"""The micro-Doppler spectrogram and the delay-Doppler picture of a channel."""

from isac_imu_fusion.radio.pictures.maker import PictureMaker
from isac_imu_fusion.radio.pictures.window import DelayDoppler, Scale, Window

__all__ = ["DelayDoppler", "PictureMaker", "Scale", "Window"]
