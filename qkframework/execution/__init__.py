"""How work meets the machine: threads, workers, memory limits and progress."""
