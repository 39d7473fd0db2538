"""The units of the controller and the agent."""
