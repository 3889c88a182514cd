"""The truth for a constrained MDP. Read `model`, `options`, `pricing`, `master`, then `optimum`."""
