# Sourced by the other scripts: where things are, and an environment in which the ROS wheels work.
# shellcheck shell=bash disable=SC2034
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$checkout/.venv

# A sourced ROS install would mix its libraries with the wheels', which have only Fast DDS.
if [[ -n ${ROS_DISTRO:-}${AMENT_PREFIX_PATH:-} ]]; then
  unset AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH ROS_DISTRO
fi
unset RMW_IMPLEMENTATION

# Builds and tests start Python hundreds of times, which takes twice as long without byte code.
unset PYTHONDONTWRITEBYTECODE
