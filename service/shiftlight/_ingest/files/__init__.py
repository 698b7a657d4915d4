"""Recorded files, read into the same items as messages give."""
