"""What every other package uses: errors, constants, units and parameters."""
