# Generates the current project's msg/*.msg, on a stock ROS 2 install or on the PyPI wheels.
find_package(ament_cmake REQUIRED)

# The wheels have no setup.bash, and rosidl finds its type supports through this variable.
if("$ENV{AMENT_PREFIX_PATH}" STREQUAL "")
  get_filename_component(_prefix "${ament_cmake_DIR}/../../.." ABSOLUTE)
  set(ENV{AMENT_PREFIX_PATH} "${_prefix}")
endif()

find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB _messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${_messages} DEPENDENCIES geometry_msgs std_msgs)
ament_export_dependencies(rosidl_default_runtime)

# CMAKE_UNITY_BUILD halves the build. The type descriptions repeat static names, so they stay apart.
set_target_properties(${PROJECT_NAME}__rosidl_generator_c PROPERTIES UNITY_BUILD OFF)

# The wheels export include paths of the machine that built them. A stock install has none of these.
get_directory_property(_imported IMPORTED_TARGETS)
list(FILTER _imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(_target IN LISTS _imported)
  get_target_property(_folders ${_target} INTERFACE_INCLUDE_DIRECTORIES)
  if(_folders)
    list(FILTER _folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${_target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${_folders}")
  endif()
endforeach()
