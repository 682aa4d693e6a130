"""Each area's dispatch as a parametric QP, and as the price protocol sees it."""
