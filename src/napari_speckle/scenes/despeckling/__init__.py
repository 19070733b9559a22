"""Despeckling as users ask for it: the named filters, series of dates, and its quality."""
