"""Case files, tables, field output, checkpoints and plots."""
