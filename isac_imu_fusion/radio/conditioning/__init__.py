"""Makes a real radio's channel estimates fit for the front end."""

from isac_imu_fusion.radio.conditioning.conditioner import Conditioner
from isac_imu_fusion.radio.conditioning.response import RadioResponse, measure_response

__all__ = ["Conditioner", "RadioResponse", "measure_response"]
