"""What a run leaves in OUT: the Zarr store, and the files exported from it."""
