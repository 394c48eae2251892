"""Replays a dated plan, prices it and names each rule that it breaks."""

from formulations.checks.dated.orders import Broken, Check
from formulations.checks.dated.replay import check_plan

__all__ = ["Broken", "Check", "check_plan"]
