"""A file for each format. Each gives a Sheet of columns, from which `columns` makes the one Capture."""
