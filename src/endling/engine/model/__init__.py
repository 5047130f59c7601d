"""The model language: reading, checking and evaluating it. Nothing here imports JAX."""
