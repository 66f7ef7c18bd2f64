<?xml version="1.0" encoding="UTF-8"?>
<!-- Truth is orange and estimates are blue. In a namespace, the launch files prefix the topics. -->
<root>
  <tabbed_widget name="Main Window" parent="main_window">
    <Tab tab_name="Doppler and motion" containers="1">
      <Container>
        <DockSplitter orientation="|" count="2" sizes="0.6;0.4">
          <DockSplitter orientation="-" count="3" sizes="0.5;0.25;0.25">
            <DockArea name="Doppler with its 95% band (Hz)">
              <!-- Dots: several targets take turns on one topic, and a line would join them. -->
              <plot mode="TimeSeries" style="Dots">
                <curve name="/doppler/lower" color="#9cc0ea"/>
                <curve name="/doppler/upper" color="#9cc0ea"/>
                <curve name="/truth/target_doppler[0]" color="#e08a1e"/>
                <curve name="/truth/target_doppler[1]" color="#e08a1e"/>
                <curve name="/doppler/doppler" color="#1f6fd0"/>
              </plot>
            </DockArea>
            <DockArea name="Speed (m/s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/truth/speed" color="#e08a1e"/>
                <curve name="/motion/speed" color="#1f6fd0"/>
              </plot>
            </DockArea>
            <DockArea name="Heading (rad)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/truth/heading" color="#e08a1e"/>
                <curve name="/motion/heading" color="#1f6fd0"/>
              </plot>
            </DockArea>
          </DockSplitter>
          <DockSplitter orientation="-" count="4" sizes="0.25;0.25;0.25;0.25">
            <DockArea name="Visible scatterers, mean of the last second">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/truth/visible_scatterers" color="#e08a1e">
                  <transform name="Moving Average" alias="true">
                    <options value="100" compensate_offset="false"/>
                  </transform>
                </curve>
                <curve name="/motion/scatterers" color="#1f6fd0">
                  <transform name="Moving Average" alias="used">
                    <options value="100" compensate_offset="false"/>
                  </transform>
                </curve>
              </plot>
            </DockArea>
            <DockArea name="Gyro bias (rad/s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/truth/gyro_bias" color="#e08a1e"/>
                <curve name="/motion/gyro_bias" color="#1f6fd0"/>
              </plot>
            </DockArea>
            <DockArea name="Accelerometer bias (m/s^2)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/truth/accel_bias" color="#e08a1e"/>
                <curve name="/motion/accel_bias" color="#1f6fd0"/>
              </plot>
            </DockArea>
            <DockArea name="Innovation consistency (near 1)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/motion/nis" color="#1f6fd0"/>
              </plot>
            </DockArea>
          </DockSplitter>
        </DockSplitter>
      </Container>
    </Tab>
    <Tab tab_name="Map and calibration" containers="1">
      <Container>
        <DockSplitter orientation="|" count="2" sizes="0.5;0.5">
          <DockSplitter orientation="-" count="2" sizes="0.5;0.5">
            <DockArea name="Range (m)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/target_paths/target_range[0]" color="#1f6fd0"/>
                <curve name="/target_paths/target_range[1]" color="#17a2a2"/>
                <curve name="/target_paths/rx_range" color="#7a4fd0"/>
              </plot>
            </DockArea>
            <DockArea name="Target speed (m/s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/target_paths/target_speed[0]" color="#1f6fd0"/>
                <curve name="/target_paths/target_speed[1]" color="#17a2a2"/>
              </plot>
            </DockArea>
          </DockSplitter>
          <DockSplitter orientation="-" count="3" sizes="0.34;0.33;0.33">
            <DockArea name="Antenna's place (m)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/calibration/antenna_xyz[0]" color="#1f6fd0"/>
                <curve name="/calibration/antenna_xyz[1]" color="#17a2a2"/>
                <curve name="/calibration/antenna_xyz[2]" color="#7a4fd0"/>
              </plot>
            </DockArea>
            <DockArea name="Boresight (rad)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/calibration/boresight_rpy[0]" color="#1f6fd0"/>
                <curve name="/calibration/boresight_rpy[1]" color="#17a2a2"/>
                <curve name="/calibration/boresight_rpy[2]" color="#7a4fd0"/>
              </plot>
            </DockArea>
            <DockArea name="IMU time offset (s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/calibration/imu_time_offset" color="#1f6fd0"/>
              </plot>
            </DockArea>
          </DockSplitter>
        </DockSplitter>
      </Container>
    </Tab>
    <currentTabIndex index="0"/>
  </tabbed_widget>
  <use_relative_time_offset enabled="1"/>
  <streaming_buffer_size value="30"/>
  <Plugins>
    <plugin ID="ROS2 Topic Subscriber">
      <use_header_stamp value="true"/>
      <discard_large_arrays value="false"/>
      <max_array_size value="256"/>
      <boolean_strings_to_number value="true"/>
      <remove_suffix_from_strings value="true"/>
      <selected_topics value="/calibration;/doppler;/motion;/target_paths;/truth"/>
    </plugin>
    <plugin ID="DataLoad ROS2 bags">
      <use_header_stamp value="true"/>
      <discard_large_arrays value="false"/>
      <max_array_size value="256"/>
      <boolean_strings_to_number value="true"/>
      <remove_suffix_from_strings value="true"/>
      <selected_topics value="/calibration;/doppler;/motion;/target_paths;/truth"/>
    </plugin>
  </Plugins>
  <previouslyLoaded_Streamer name="ROS2 Topic Subscriber"/>
</root>
