"""The host side: code construction, simulation, captures, emulated boards and serial tools."""
