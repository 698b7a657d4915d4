"""Columns become signals: their types, their rates, the stream's clock and the recent rows."""
