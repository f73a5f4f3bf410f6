"""Figures, the report and the dashboard's page. They only read results."""
