"""A result in words, for the command's summary, and as one HTML file."""

from pkf._report._findings import Finding, findings
from pkf._report._page import check_report_name, page, report
from pkf._report._summary import Summary

__all__ = ["Finding", "Summary", "check_report_name", "findings", "page", "report"]
