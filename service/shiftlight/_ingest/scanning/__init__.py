"""Messages of samples become arrays in compiled code, with no Python object for a sample."""
