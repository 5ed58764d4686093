"""The built-in levels. Each package is a plugin that offers its levels through the hook `qk_levels`."""
