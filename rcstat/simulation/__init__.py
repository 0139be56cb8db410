"""Simulated populations with a known truth, and studies of methods on them."""

from rcstat.simulation.catalogue import SCENARIOS, scenario
from rcstat.simulation.population import Scenario
from rcstat.simulation.study import StudyResults, run_study

__all__ = ["SCENARIOS", "Scenario", "StudyResults", "run_study", "scenario"]
