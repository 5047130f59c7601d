"""Pictures made of characters. Each is a pure function of its data and its size."""
