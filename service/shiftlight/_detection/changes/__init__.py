"""From an alarm to a change: what moved, how much it matters, and when it is over."""
