"""Models, their grids and projections, and the ways to cover, fill, regrid and layer them."""
