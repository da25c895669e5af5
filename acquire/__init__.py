"""Puts spacwatch together: survey file, command line, supervision, reports and exports."""
