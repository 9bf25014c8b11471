"""Built-in inversions."""
