"""The solvers. Read `policy_iteration`, `breakpoints`, `mixing`, `occupancy`, then `solving`."""
