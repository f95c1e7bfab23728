"""How a study is run: its flags, its grid of jobs, stored results and tables."""
