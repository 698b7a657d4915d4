"""Exports that hold many series, and Prometheus itself: their points are sorted and become rows or samples."""
