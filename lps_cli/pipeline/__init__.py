"""The steps composed in memory, once, for every command and for the Python API."""
