"""Reports, videos and the browser view."""

from swarmframe.views.report import write_report
from swarmframe.views.study import write_study_report
from swarmframe.views.video import write_video

__all__ = ["write_report", "write_study_report", "write_video"]
