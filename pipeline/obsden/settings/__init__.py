"""Every setting, declared once for the TOML file, the flags and Python."""
