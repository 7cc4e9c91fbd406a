"""Finding the spike trains among the variables of a file that has no standard place for them."""
