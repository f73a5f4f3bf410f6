"""Where tasks run: on this machine, in batch jobs, or on a cluster that is there already."""
