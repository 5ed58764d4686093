"""What plugins and levels agree on: blocks, the problem that they add up to, and the outputs of a level."""
