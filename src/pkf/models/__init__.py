"""Internal models: what the filter expects a gene to do between two anchors."""

from pkf._core.kinetics import Model, Windows
from pkf.models._birth_death import BirthDeath
from pkf.models._closed_form import ClosedForm
from pkf.models._constant_regulation import ConstantRegulation
from pkf.models._linear import Linear
from pkf.models._ode import ODE

__all__ = ["ODE", "BirthDeath", "ClosedForm", "ConstantRegulation", "Linear", "Model", "Windows"]
