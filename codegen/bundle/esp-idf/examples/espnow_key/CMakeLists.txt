cmake_minimum_required(VERSION 3.16)

# The component, whatever its folder is called.
get_filename_component(FADEKEY_DIR "${CMAKE_CURRENT_LIST_DIR}/../.." ABSOLUTE)
set(EXTRA_COMPONENT_DIRS "${FADEKEY_DIR}")

include($ENV{IDF_PATH}/tools/cmake/project.cmake)
project(espnow_key)
