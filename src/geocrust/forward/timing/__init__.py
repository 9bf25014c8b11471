"""Travel times and rays between stations and any point, in a 1-D or a 3-D model."""
