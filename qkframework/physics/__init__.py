"""What a user describes: materials, wells, spins, excitons and their excitation."""
