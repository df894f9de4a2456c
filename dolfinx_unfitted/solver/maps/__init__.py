"""Fields that are gathered over a whole run, with no history kept."""
