cmake_minimum_required(VERSION 3.20)

get_filename_component(FADEKEY_DIR "${CMAKE_CURRENT_LIST_DIR}/../.." ABSOLUTE)
list(APPEND EXTRA_ZEPHYR_MODULES "${FADEKEY_DIR}")

find_package(Zephyr REQUIRED HINTS $ENV{ZEPHYR_BASE})
project(espnow_key)

target_sources(app PRIVATE src/main.c src/key_link.c src/radio_espnow.c src/system_zephyr.c)
