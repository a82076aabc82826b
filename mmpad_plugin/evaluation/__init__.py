"""Measuring detectors against labels, as TSB-AD does."""

from mmpad_plugin.evaluation._vus import metric_window, vus

__all__ = ["metric_window", "vus"]
