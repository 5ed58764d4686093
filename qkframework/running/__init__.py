"""From checked inputs, through the plugins and a level, to a stored result."""
