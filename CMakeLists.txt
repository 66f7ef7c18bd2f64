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
  # Run from the build folder, so that the installed package is tested and launch/ hides nothing.
  ament_add_pytest_test(pytest test TIMEOUT 3600 WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
endif()

ament_package()
