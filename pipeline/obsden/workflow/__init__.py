"""A run: find the files, plan the days, and drive read, count, select and store on Dask."""
