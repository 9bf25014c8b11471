"""Built-in interpolators."""
