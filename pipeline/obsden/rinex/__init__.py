"""From the bytes of an observation file to who tracked what and when."""
