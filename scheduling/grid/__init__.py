"""The DC network, and each area's dispatch as a parametric QP."""
