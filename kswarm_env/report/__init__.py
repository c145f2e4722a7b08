"""report.html: a benchmark's table, charts and worst episodes in one file."""

from kswarm_env.report.page import write_report
from kswarm_env.report.worst import replays_wanted

__all__ = ["replays_wanted", "write_report"]
