"""Case files: reading them, setting up their problems, and running those to a folder of results."""
