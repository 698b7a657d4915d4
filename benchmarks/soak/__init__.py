"""The delivery promise under random faults."""
