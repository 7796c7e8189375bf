"""One block system, and the back ends that solve it."""
