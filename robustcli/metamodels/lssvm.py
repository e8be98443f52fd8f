"""The least-squares support vector machine of Wan, Pekny and Reklaitis (2005), equations 1 to 5.

Minimizing squared errors plus gamma times the squared weights gives the linear system of Kriging
with a Gaussian kernel, an estimated mean and a noise ratio of gamma. The evidence for gamma and the
kernel's weights is that model's likelihood, so the three levels of inference are one fit.
"""

from dataclasses import replace

from robustcli.metamodels.selection import FitOptions


def lssvm_options(options: FitOptions | None = None) -> FitOptions:
    return replace(
        options or FitOptions(), kernel="gaussian", noise="estimate", trend=0, engine="native"
    )
