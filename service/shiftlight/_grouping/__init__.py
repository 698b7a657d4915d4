"""Which changes make one incident, and how to say it. The notifier and the page share this; it does no I/O."""
