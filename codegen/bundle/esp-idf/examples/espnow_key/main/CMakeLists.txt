# With no REQUIRES, main depends on every component of the project, fadekey among them.
idf_component_register(SRC_DIRS . INCLUDE_DIRS .)
