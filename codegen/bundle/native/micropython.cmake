# For ports that build with CMake, such as esp32 and rp2: set USER_C_MODULES to this file.
file(GLOB FADEKEY_SOURCES ${CMAKE_CURRENT_LIST_DIR}/fk_*.c)
add_library(usermod_fadekey INTERFACE)
target_sources(usermod_fadekey INTERFACE ${FADEKEY_SOURCES})
target_include_directories(usermod_fadekey INTERFACE ${CMAKE_CURRENT_LIST_DIR})
target_link_libraries(usermod INTERFACE usermod_fadekey)
