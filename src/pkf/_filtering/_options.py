"""Check the filter's options, and turn them into settings for the core and values to store."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.filter import Loss, Settings, expected_loss, squared_loss
from pkf._core.kinetics import Model, Predictor, Windows
from pkf._messages import Message, Option, check_choice, check_count, listing
from pkf.models import BirthDeath, ConstantRegulation, Linear

MAX_ITERATIONS = 100_000
_STORABLE: dict[str, Any] = {
    "constant_regulation": ConstantRegulation,
    "birth_death": BirthDeath,
    "linear": Linear,
}
BUILT_IN = ("constant_regulation", "birth_death")
_LOSSES: dict[str, Loss] = {"squared": squared_loss, "expected": expected_loss}
_CUSTOM = "custom"


class Options(NamedTuple):
    """The filter's options, as the user gives them."""

    model: str | Model
    variance: str
    q_init: str
    loss: str | Callable[..., Any]
    architecture: str
    n_iter: int
    tol: float | None

    def settings(self) -> Settings:
        """Check every option."""
        check_choice("variance", self.variance, ["moderated", "sample"])
        check_choice("q_init", self.q_init, ["residual", "variance"])
        check_choice("architecture", self.architecture, ["single_stage", "two_stage"])
        check_count("n_iter", self.n_iter, high=MAX_ITERATIONS)
        is_number = isinstance(self.tol, numbers.Real) and not isinstance(self.tol, bool)
        if self.tol is not None and not (is_number and 0 <= self.tol < np.inf):
            raise ValueError(f"tol must be None or a small number such as 1e-3, not {self.tol!r}.")
        model = _read_model(self.model)
        if type(model) not in (ConstantRegulation, BirthDeath):
            model = GuardedModel(model)
        residual_start, two_stage = self.q_init == "residual", self.architecture == "two_stage"
        usual = self.loss == "squared" and self.tol is None
        fast = None
        if usual and isinstance(model, ConstantRegulation) and model._rates is None:
            fast = model._range
        loss = _read_loss(self.loss)
        return Settings(model, loss, residual_start, two_stage, self.n_iter, self.tol, fast)

    def to_store(self) -> dict[str, Any]:
        """Values that h5ad can hold. Users' code is only named."""
        model: Any = _read_model(self.model)
        name = next((name for name, kind in _STORABLE.items() if type(model) is kind), _CUSTOM)
        return {
            **self._asdict(),
            "model": name,
            "model_params": {"name": _describe(model)} if name == _CUSTOM else model._arguments(),
            "loss": self.loss if isinstance(self.loss, str) else _CUSTOM,
            "n_iter": int(self.n_iter),
            "tol": None if self.tol is None else float(self.tol),
        }

    @classmethod
    def from_store(
        cls, params: Mapping[str, Any], model: Any = None, loss: Any = None
    ) -> "Options":
        """The stored options; a model or loss of the user's own has to be given again."""
        for name, given in (("model", model), ("loss", loss)):
            if params[name] == _CUSTOM and given is None:
                raise ValueError(
                    f"The filter ran with a {name} of your own, and code is not stored. "
                    f"Pass it again as {name}=."
                )
        if model is None:
            model = _stored_model(params)
        stored = {name: params.get(name) for name in cls._fields}
        return cls(**{**stored, "model": model, "loss": params["loss"] if loss is None else loss})


def built_in_model(params: Mapping[str, Any], tool: str) -> ConstantRegulation | BirthDeath:
    """The stored model, for a tool that knows only the two built-in ones."""
    if params["model"] not in BUILT_IN:
        raise ValueError(
            Message(
                f"pkf.tl.{tool} works with the models {listing(BUILT_IN)}, and this result has a "
                f"{params['model']} "
                "one. Filter again with one of those, under another ",
                Option("key_added"),
                ".",
            )
        )
    return _stored_model(params)


def _stored_model(params: Mapping[str, Any]) -> ConstantRegulation | BirthDeath:
    return _STORABLE[params["model"]](**params.get("model_params", {}))


def _describe(model: object) -> str:
    return type(model).__name__ if type(model).__repr__ is object.__repr__ else repr(model)


def _read_model(model: Any) -> Model:
    if isinstance(model, str):
        check_choice("model (unless it is an object from pkf.models)", model, BUILT_IN)
        return _STORABLE[model]()
    if isinstance(model, type):
        raise TypeError(f"model is a class. Pass an object of it: {model.__name__}(...).")
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be one of {listing(BUILT_IN)}, an object from pkf.models, or an object "
            f"with a predictor method (see pkf.models.Model), not {model!r}."
        )
    return model


def _read_only(*arrays: Floats) -> list[Floats]:
    views = [array.view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views


def _one_per_window(values: Any, like: Floats, source: str) -> Floats:
    if np.shape(values) not in ((), like.shape):
        raise ValueError(
            f"{source} must give one number per window, shape {like.shape}, not {np.shape(values)}."
        )
    return np.array(np.broadcast_to(values, like.shape), np.float64)


def _read_loss(loss: Any) -> Loss:
    """Turn the option `loss` into a function of the model's mean and variance and the data."""
    if not callable(loss):
        check_choice("loss (unless it is a function)", loss, _LOSSES)
        return _LOSSES[loss]
    signature = inspect.signature(loss)
    takes_var = "model_var" in signature.parameters
    try:
        signature.bind(0, 0, **({"model_var": 0} if takes_var else {}))
    except TypeError as error:
        raise TypeError(
            "loss must be a function loss(model_mean, data_mean), or "
            f"loss(model_mean, data_mean, model_var), not {signature}."
        ) from error

    def checked(model_mean: Floats, model_var: Floats, data_mean: Floats) -> Floats:
        mean, var, data = _read_only(model_mean, model_var, data_mean)
        values = loss(mean, data, model_var=var) if takes_var else loss(mean, data)
        values = _one_per_window(values, data_mean, "loss")
        if not np.all((values >= 0) & (values < np.inf)):
            raise ValueError(
                "loss returned a value that is negative, infinite or NaN. Q is a variance, so a "
                "loss must be finite and at least 0, in the squared units of the data."
            )
        return values

    return checked


class GuardedModel:
    """Wraps a model that may fail: such windows become straight lines, and are counted."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._failed: list[np.ndarray] = []
        if hasattr(model, "_windows_per_block"):
            self._windows_per_block = model._windows_per_block

    def predictor(self, windows: Windows) -> Predictor:
        """See `Model`."""
        unguarded, fraction = self.model.predictor(windows), windows.fraction
        ever_failed = np.zeros(fraction.size, bool)
        self._failed.append(ever_failed)

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            prediction = unguarded(*_read_only(x_a, x_b, x, noise))
            if not isinstance(prediction, tuple | list) or len(prediction) != 2:
                raise TypeError("A model's prediction must be a pair: (mean, variance).")
            mean, var = (_one_per_window(part, x, "A model") for part in prediction)
            failed = ~((np.abs(mean) < 1e150) & (var >= 0) & (var < 1e300))
            mean[failed], var[failed] = (x_a + (x_b - x_a) * fraction)[failed], 0.0
            ever_failed[failed] = True
            return mean, var

        return predict

    def warnings(self) -> list[str]:
        """What to tell the user once the run is over; an error if the model never worked."""
        failed = np.concatenate([np.zeros(0, bool), *self._failed])
        if not failed.any():
            return []
        message = (
            f"{_describe(self.model)} gave no finite prediction in {failed.sum():,} of "
            f"{failed.size:,} windows"
        )
        cure = "Widen its grid or priors, and check that it is defined for these values."
        if failed.all():
            raise ValueError(f"{message}. {cure}")
        return [f"{message}, where a straight line through the anchors was used instead. {cure}"]
