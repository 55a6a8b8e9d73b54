"""From draws to tables, plots, reports and files."""
