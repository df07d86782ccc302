cmake_minimum_required(VERSION 3.13)
project(fadekey C)

file(GLOB FADEKEY_SOURCES fk_*.c)
add_library(fadekey STATIC ${FADEKEY_SOURCES})
target_include_directories(fadekey PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(fadekey PUBLIC c_std_99)

# Under add_subdirectory() only the library is built.
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
    add_executable(example example.c)
    target_link_libraries(example fadekey)
endif()
