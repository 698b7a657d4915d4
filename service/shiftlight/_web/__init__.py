"""What a worker shows to the outside: metrics, health, the page and the report."""
