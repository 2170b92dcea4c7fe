"""A job as one HTML page, with no scripts and no outside assets."""

from service.report.page import REPORT_HEADERS, render_report

__all__ = ["REPORT_HEADERS", "render_report"]
