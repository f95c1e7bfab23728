"""Who solves it: our strategies by name, and other libraries' optimisers."""
