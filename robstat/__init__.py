from robstat import datasets, losses
from robstat.exceptions import *
from robstat.regression.fit import RegressionFit
from robstat.regression.mm import fit_mm
from robstat.regression.s import fit_s
from robstat.regression.m import fit_m
from robstat.regression.ls import fit_ls
from robstat.regression.lad import fit_lad
from robstat.regression.tau import fit_tau
from robstat.regression.trimmed import fit_lts, fit_lms
