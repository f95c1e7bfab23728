"""Where evaluations run in parallel."""
