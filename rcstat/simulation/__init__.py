"""Simulated populations with a known truth."""

from rcstat.simulation.catalogue import SCENARIOS, scenario
from rcstat.simulation.population import Scenario

__all__ = ["SCENARIOS", "Scenario", "scenario"]
