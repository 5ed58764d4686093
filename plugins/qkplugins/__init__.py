"""The built-in interactions. Each is an ordinary plugin that uses only qkframework's public names."""

DEFAULT_INTERACTIONS = ("sd", "pd", "nonmagnetic", "zeeman", "light-matter")
ALLOY_INTERACTIONS = ("alloy",)  # on by default too, where a layer has an alloy_fraction
