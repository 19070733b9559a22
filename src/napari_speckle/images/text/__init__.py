"""Images written as text: grids of numbers, and tables of points."""
