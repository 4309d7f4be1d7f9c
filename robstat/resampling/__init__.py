"""The jackknife, the bootstraps and their intervals. Import the names from `robstat`."""

from robstat.resampling._counts import ResampleCounts
from robstat.resampling._samples import task_size
from robstat.resampling.jackknife import JackknifeResult
from robstat.resampling.result import BootstrapResult
from robstat.resampling.tuning import TuningProfile
