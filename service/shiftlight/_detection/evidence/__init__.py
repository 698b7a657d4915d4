"""The kinds of evidence for a change, a file for each, and their one calibration."""
