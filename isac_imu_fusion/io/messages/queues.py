"""How many messages a topic's publishers and subscribers keep."""

from isac_imu_fusion.io.messages.topics import CHANNEL, CHANNEL_V2, CLOCK, PROGRESS, Topic

DEPTH = 4000  # four seconds of a 1 kHz IMU
_SHORTER = {CHANNEL.type: 200, CHANNEL_V2.type: 200, CLOCK.type: 1, PROGRESS.type: 1}


def depth_of(topic: Topic) -> int:
    """How many of a topic's messages are queued. Channel estimates take 200 kB each."""
    return _SHORTER.get(topic.type, DEPTH)
