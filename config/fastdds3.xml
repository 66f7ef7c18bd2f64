<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 3 (Kilted and later), named by FASTDDS_DEFAULT_PROFILES_FILE.
     A lost message is sent again only after the publisher's next heartbeat: by default, up to 3 s. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="prompt_repair" is_default_profile="true">
    <times>
      <heartbeat_period>
        <sec>0</sec>
        <nanosec>25000000</nanosec>
      </heartbeat_period>
    </times>
  </data_writer>
</profiles>
