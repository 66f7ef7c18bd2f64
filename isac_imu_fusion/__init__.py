"""Doppler and twist from a moving ISAC transmitter; the Python API is `isac_imu_fusion.api`.

This file holds no API, because rosidl installs an empty file of the same name.
"""

from pkgutil import extend_path

# Imported from a checkout, the package must also find the installed, generated `msg`.
__path__ = extend_path(__path__, __name__)
