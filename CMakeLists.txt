cmake_minimum_required(VERSION 3.22)
project(isac_imu_fusion)

include(cmake/messages.cmake)

# rosidl has already called ament_python_install_package(${PROJECT_NAME}); add our modules to it.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

# Installs a script that calls main(arguments) of one of our modules.
function(install_executable path module arguments)
  set(script "${CMAKE_CURRENT_BINARY_DIR}/executables/${path}")
  file(GENERATE OUTPUT "${script}"
    CONTENT "#!${Python3_EXECUTABLE}
from ${PROJECT_NAME}.${module} import main

if __name__ == '__main__':
    raise SystemExit(main(${arguments}))
"
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
      GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  get_filename_component(folder "${path}" DIRECTORY)
  install(PROGRAMS "${script}" DESTINATION "${folder}")
endfunction()

foreach(node simulator frontend fusion markers)
  install_executable(lib/${PROJECT_NAME}/${node} nodes.process "'${node}'")
endforeach()
install_executable(lib/${PROJECT_NAME}/isac-imu-fusion cli.main "")
install_executable(bin/isac-imu-fusion cli.main "")

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  file(GLOB _test_files RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}/test" test/*/test_*.py)
  list(TRANSFORM _test_files REPLACE "/.*" "" OUTPUT_VARIABLE _areas)
  list(REMOVE_DUPLICATES _areas)
  list(REMOVE_ITEM _areas install) # these are about the routes that need no ROS install
  foreach(_area IN LISTS _areas)
    # With launch_testing's plugin, a file that skips itself for want of an optional library
    # takes all the other files with it.
    set(_plugins ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
    if(_area STREQUAL "launch")
      set(_plugins "")
    endif()
    # Run from the build folder, so that the installed package is tested and launch/ hides nothing.
    ament_add_pytest_test(${_area} test/${_area} ${_plugins}
      TIMEOUT 1800 WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
  endforeach()
  # pytest's exit code when every file has skipped itself, as these do without launch_ros.
  set_tests_properties(launch PROPERTIES SKIP_RETURN_CODE 5)
endif()

ament_package()
