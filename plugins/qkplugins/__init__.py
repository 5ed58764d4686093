"""The built-in interactions. Each is an ordinary plugin that uses only qkframework's public names."""

DEFAULT_INTERACTIONS = ("sd", "pd", "nonmagnetic", "zeeman", "light-matter")
ELECTRON_INTERACTIONS = ("sd", "nonmagnetic", "zeeman")  # the default for free electrons
ALLOY_INTERACTIONS = ("alloy",)  # on by default too, where a layer has an alloy_fraction
