"""The command line, derived from the signatures of the Python API."""
