"""Numerics: arrays in, arrays out. Nothing here reads a file or converts a unit."""
