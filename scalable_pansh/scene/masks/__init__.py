"""The ground to score, from a raster or from polygons."""
