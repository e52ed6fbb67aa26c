"""What only the admission task needs: its policies' calls, its figures and its tables."""
