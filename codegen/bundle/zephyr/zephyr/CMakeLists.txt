if(NOT CONFIG_FADEKEY)
    return()
endif()

zephyr_library_named(fadekey)
file(GLOB FADEKEY_SOURCES ${ZEPHYR_CURRENT_MODULE_DIR}/src/*.c)
zephyr_library_sources(${FADEKEY_SOURCES})
zephyr_include_directories(${ZEPHYR_CURRENT_MODULE_DIR}/include)

@CMAKE_OPTIONS@
zephyr_compile_definitions(${FADEKEY_OPTIONS})
