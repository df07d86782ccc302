idf_component_register(SRC_DIRS src INCLUDE_DIRS include)

@CMAKE_OPTIONS@
target_compile_definitions(${COMPONENT_LIB} PUBLIC ${FADEKEY_OPTIONS})
