"""A problem, the plan of its run, the run itself, and those who observe it."""
