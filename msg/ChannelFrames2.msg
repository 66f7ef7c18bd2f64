# ChannelFrames, with several RX antennas, elevations and soundings of the TX array.
# Its topic is ChannelFrames' plus "/v2".

std_msgs/Header header    # the time of the first frame, and the frame of the antenna array
uint64 sequence           # one more than the previous message's, so that loss shows

int64[] time_offset_ns    # per frame: its time after header.stamp
float64[] frequencies     # per subcarrier: Hz from the carrier
uint32 antenna_count      # RX antennas on one clock; 0 counts as 1
float32[] channel         # [frame][subcarrier][antenna][real, imaginary], flattened

# One element per beam report.
uint32[] beam_frame       # index of the frame in this message
float64[] beam_delay      # s after the line of sight
float64[] beam_aod        # rad, the azimuth, counter-clockwise (see radio.aod_reference)
float64[] beam_elevation  # rad above the array's xy plane; NaN, or no elements, if unknown

ArraySoundings soundings  # those taken since the previous message; there may be none
