"""Text, tables and checkpoints: how they are read, and written without loss."""
