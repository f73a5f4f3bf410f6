"""The `obsden` command. Nothing here imports Dask or numba until a command runs."""
