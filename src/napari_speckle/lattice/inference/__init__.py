"""From a likelihood to estimates: starts, optimisers, errors, intervals and prediction."""
