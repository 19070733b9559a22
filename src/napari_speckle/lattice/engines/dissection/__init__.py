"""The exact likelihood from a factor that is ordered by nested dissection."""
