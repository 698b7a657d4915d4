"""Samples become rows, and rows become blocks for the detector."""
