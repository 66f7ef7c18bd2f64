"""Physical constants and the time base."""

SPEED_OF_LIGHT = 299_792_458.0  # m/s
GRAVITY = 9.80665  # m/s^2
NS_PER_S = 1_000_000_000


def to_ns(seconds: float) -> int:
    """A duration as whole nanoseconds."""
    return round(seconds * NS_PER_S)
