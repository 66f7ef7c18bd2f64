# The channel from each port of the TX array, where a port is an element or a beam.
# A path that leaves in the unit direction u reaches port p with the array factor
#   sum over e of weights[p][e] exp(+2j pi u . element_positions[e] / wavelength).
# The ports of one sounding share their clock phase and timing.

int64[] time_offset_ns       # per sounding: its time after the enclosing message's header.stamp
float64[] frequencies        # per subcarrier: Hz from the carrier
float32[] channel            # [sounding][subcarrier][port][real, imaginary], flattened
float64[] element_positions  # [element][x, y, z], flattened: m in the array's frame
float32[] weights            # [port][element][real, imaginary]; empty if each port is one element
