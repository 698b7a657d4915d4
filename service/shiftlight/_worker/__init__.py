"""The worker behind `serve`, and the protocol that publishes each event exactly once."""
