"""What follows from the graph alone: mixing weights, spectral bounds, a spanning tree, changing edges."""
