"""The C core and its ports, and the writers and builders that turn a table into code."""
