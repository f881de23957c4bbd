"""One self-contained HTML page on a light map and its survey. It needs matplotlib."""

from vlp_calibration.report.page import make_report

__all__ = ["make_report"]
