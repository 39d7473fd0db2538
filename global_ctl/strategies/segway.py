"""`segway`: the controller finds a whole feasible order, and the switches finish on their own."""

from global_ctl.planning.planner import plan_update
from global_ctl.strategies.strategy import Strategy

STRATEGY = Strategy(plan_update)
