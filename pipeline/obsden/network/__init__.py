"""The mathematics: arrays in, arrays out. Nothing here knows of files, Dask or Zarr."""
