"""The leaderboard and the paper's claims."""
