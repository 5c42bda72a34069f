"""The posterior over a whole path: an average of Gaussian processes, weighted by evidence."""

from pkf.core._smoother._mixture import Observed, Prior, learn_prior, posterior

__all__ = ["Observed", "Prior", "learn_prior", "posterior"]
