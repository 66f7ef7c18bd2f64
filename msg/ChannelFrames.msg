# A batch of channel estimates, with the reports of the radio's beam management.

std_msgs/Header header   # the time of the first frame, and the frame of the antenna array
uint64 sequence          # one more than the previous message's, so that loss shows

int64[] time_offset_ns   # per frame: its time after header.stamp
float64[] frequencies    # per subcarrier: Hz from the carrier
float32[] channel        # [frame][subcarrier][real, imaginary], flattened

# One element per beam report.
uint32[] beam_frame      # index of the frame in this message
float64[] beam_delay     # s after the line of sight
float64[] beam_aod       # rad, counter-clockwise (see radio.aod_reference)
