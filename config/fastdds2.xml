<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 2 (Humble, Jazzy), named by FASTRTPS_DEFAULT_PROFILES_FILE.
     A missed process is found only at its next announcement, and a lost message is sent again only
     after the publisher's next heartbeat. By default, either is up to 3 s away. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="prompt_discovery" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>500000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
  <publisher profile_name="prompt_repair" is_default_profile="true">
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>25000000</nanosec>
      </heartbeatPeriod>
    </times>
  </publisher>
</profiles>
