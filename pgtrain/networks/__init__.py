"""Small dense networks and their twins, which policies and the critic are built from."""
