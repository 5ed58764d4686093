"""Units, parameters, files, plugins and processes: what all other layers stand on. No physics is here."""
