"""`segway`: the controller finds a whole feasible order, and the switches finish on their own."""

from global_ctl.planning.planner import plan_update as plan

__all__ = ["plan"]
