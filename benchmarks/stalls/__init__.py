"""How long one stream can keep the others waiting."""
