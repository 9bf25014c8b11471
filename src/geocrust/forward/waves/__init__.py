"""Plane waves and surface waves in flat layers."""
