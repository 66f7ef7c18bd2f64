<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 2 (Humble, Jazzy), named by FASTRTPS_DEFAULT_PROFILES_FILE.
     A lost message is sent again only after the publisher's next heartbeat: by default, up to 3 s. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <publisher profile_name="prompt_repair" is_default_profile="true">
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>25000000</nanosec>
      </heartbeatPeriod>
    </times>
  </publisher>
</profiles>
