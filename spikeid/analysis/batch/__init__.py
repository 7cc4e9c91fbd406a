"""Many recordings: a sheet of them, a fit of each, and the comparison of their groups."""
