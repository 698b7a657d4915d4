"""Stored state: its bytes, its schema, and the migrations from earlier releases."""
