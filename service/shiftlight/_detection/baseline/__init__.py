"""What each signal is expected to do: its level and noise, its cycles and jobs, and what the others explain."""
