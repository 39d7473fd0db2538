"""The real agents and drivers, on a virtual clock."""

from ezsegway.simulator.conditions import Conditions
from ezsegway.simulator.simulation import Simulation

__all__ = ["Conditions", "Simulation"]
