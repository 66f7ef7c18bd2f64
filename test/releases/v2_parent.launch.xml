<!-- A robot's launch file for the second release, which passes `platform` on purpose. -->
<launch>
  <arg name="robot"/>
  <arg name="platform" default="vehicle"/>
  <include file="$(find-pkg-share isac_imu_fusion)/launch/fusion.launch.py">
    <arg name="namespace" value="$(var robot)"/>
    <arg name="platform" value="$(var platform)"/>
    <arg name="frontend" value="false"/>
    <arg name="paths_topic" value="radio/paths"/>
    <arg name="imu_topic" value="xsens/data"/>
    <arg name="radio.aod_reference" value="body"/>
  </include>
</launch>
