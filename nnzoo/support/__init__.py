"""What every layer uses: errors, files, limits, the terminal, plugins and registries."""
