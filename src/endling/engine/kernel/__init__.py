"""What runs on the device: random numbers, expressions over lanes, and the compiled loop."""
