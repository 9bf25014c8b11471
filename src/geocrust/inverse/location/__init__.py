"""Fitting hypocentres to arrival times."""
