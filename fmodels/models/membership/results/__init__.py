"""Summaries of a mixed membership fit, all computed from its stored draws."""
