# No wheel provides tf2_msgs, so setup.py builds its one type that we use. colcon never does.
cmake_minimum_required(VERSION 3.22)
project(tf2_msgs)
include(../messages.cmake)
ament_package()
