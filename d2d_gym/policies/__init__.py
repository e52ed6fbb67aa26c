"""What a policy is, its names and suffixes, users' functions and models, and `play`."""
