"""Work that lasts: session files, checkpoints, the worker, and tables in and out."""
