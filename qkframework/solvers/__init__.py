"""Time stepping of linear equations. Nothing here knows about spins, plugins or units."""
