"""Where the satellites were: SP3 files, matched to days and interpolated."""
