"""Training. All of it needs torch."""
