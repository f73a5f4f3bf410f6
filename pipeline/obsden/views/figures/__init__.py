"""The figures. None of them uses pyplot, or leaves a trace in its settings."""
