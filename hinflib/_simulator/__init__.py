"""What ``simulate`` and ``exact_moments`` share. Nothing here is public."""
