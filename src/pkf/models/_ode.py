"""Any scalar ODE, with its posterior over a window sampled."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.kinetics import Predictor, Windows, has_diverged, integrate, scan
from pkf._messages import check_choice, check_count

# The root is sought between these quantiles of the solved parameter's prior.
_BRACKET = (1e-9, 1 - 1e-9)


class ODE:
    """Any scalar ODE, as a right-hand side and a prior for each parameter.

    For each draw of the other parameters, one parameter is solved for so that the solution passes
    through both anchors, as in the paper's section 4. The draw is then weighted by that
    parameter's prior density and by how near its solution passes to the point. The prediction is
    one number, so this importance sampling needs no more draws as parameters are added.

    It is thousands of times slower than the built-in models: use it for chosen genes.

    Parameters
    ----------
    rhs
        `rhs(t, x, **parameters)`, which returns dx/dt. Its arguments are arrays, so write it with
        NumPy's functions.
    priors
        A frozen :mod:`scipy.stats` distribution for each parameter, by name.
    solve_for
        The parameter that the anchors fix; by default the first in `priors`. The solution should
        rise or fall steadily with it, and its prior should be wide.
    n_samples
        How many draws to use. They are quasi-random, and the same for every window.
    n_steps
        How many steps the solver takes between two times. It is exact for linear equations; for
        others, check that doubling this changes nothing that matters.
    seed
        Seeds the draws.

    Examples
    --------
    >>> from scipy import stats
    >>> def saturating_decay(t, x, k_exp, v_max, k_half):
    ...     return k_exp - v_max * x / (k_half + x)
    >>> priors = {
    ...     "k_exp": stats.uniform(0, 100),
    ...     "v_max": stats.loguniform(1, 50),
    ...     "k_half": stats.loguniform(1, 100),
    ... }
    >>> model = pkf.models.ODE(saturating_decay, priors, n_samples=64)
    >>> values = np.array([[[9.9, 10.1], [14.8, 15.2], [17.9, 18.1], [19.7, 20.1]]])
    >>> pkf.filter_array(values, [0, 1, 2, 3], model=model, n_iter=3).mean.round()
    array([[10., 15., 18., 20.]])
    """

    # Small blocks keep the progress bar moving and every thread busy.
    _windows_per_block = 128

    def __init__(
        self,
        rhs: Callable[..., Any],
        priors: Mapping[str, Any],
        *,
        solve_for: str | None = None,
        n_samples: int = 512,
        n_steps: int = 8,
        seed: int = 0,
    ) -> None:
        """Check the arguments, and draw all parameters but the solved one, once for all windows."""
        from scipy.stats import qmc

        _check_priors(priors)
        self._solved = next(iter(priors)) if solve_for is None else solve_for
        check_choice("solve_for", self._solved, priors)
        check_count("n_samples", n_samples, high=100_000)
        check_count("n_steps", n_steps, high=10_000)
        check_count("seed", seed, low=0)
        _check_rhs(rhs, priors)
        self._rhs, self._n_steps, self._prior = rhs, n_steps, priors[self._solved]
        self._bracket = tuple(self._prior.ppf(_BRACKET))
        self._drawn = [name for name in priors if name != self._solved]
        self._size = n_samples if self._drawn else 1
        uniform = qmc.Halton(max(len(self._drawn), 1), rng=seed).random(self._size)
        self._draws = [priors[name].ppf(uniform[:, i]) for i, name in enumerate(self._drawn)]

    def __repr__(self) -> str:
        name = getattr(self._rhs, "__name__", "rhs")
        return f"ODE({name}, solving for {self._solved}, {self._size} draws of {self._drawn})"

    def predictor(self, windows: Windows) -> Predictor:
        """See :class:`Model`."""
        t, t_a, t_b = (windows.times.take(index)[:, None] for index in windows[1:])

        def predict(x_a: Floats, x_b: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats]:
            def candidates(run: slice) -> tuple[Floats, Floats]:
                with np.errstate(all="ignore"):
                    return self._shoot(t[run], t_a[run], x_a[run, None], t_b[run], x_b[run, None])

            return scan(candidates, self._size, x, noise)

        return predict

    def _flow(
        self, solved: Floats, start: Floats, stop: Floats, x: Floats, *draws: Floats
    ) -> Floats:
        parameters = {self._solved: solved, **dict(zip(self._drawn, draws, strict=True))}
        return integrate(
            lambda t, x: np.asarray(self._rhs(t, x, **parameters)), start, stop, x, self._n_steps
        )

    def _shoot(
        self, t: Floats, t_a: Floats, x_a: Floats, t_b: Floats, x_b: Floats
    ) -> tuple[Floats, Floats]:
        """For each window and draw, find the parameter that takes the ODE through both anchors.

        Returns the solution at `t`, which is NaN where there is none, and the log prior density of
        the solved parameter.
        """
        from scipy.optimize.elementwise import find_root

        def miss(solved: Floats, target: Floats, scale: Floats, *problem: Floats) -> Floats:
            # asinh keeps the sign and the root, and tames solutions that grow exponentially.
            return np.arcsinh((self._flow(solved, *problem) - target) / scale)

        scale = np.maximum(np.abs(x_a), np.abs(x_b)) + 1e-300
        found = find_root(
            miss,
            self._bracket,
            args=(x_b, scale, t_a, t_b, x_a, *self._draws),
            tolerances={"fatol": 1e-10, "xrtol": 1e-12},
            maxiter=100,
        )
        last = t > t_b
        x = self._flow(found.x, np.where(last, t_b, t_a), t, np.where(last, x_b, x_a), *self._draws)
        reached = (np.abs(found.f_x) < 1e-6) & ~has_diverged(x)
        return np.where(reached, x, np.nan), self._prior.logpdf(found.x)


def _check_priors(priors: Any) -> None:
    example = "for example {'k': scipy.stats.loguniform(0.01, 10)}"
    if not isinstance(priors, Mapping) or not priors:
        raise TypeError(f"priors must map each parameter's name to a distribution, {example}.")
    for name, prior in priors.items():
        if not (hasattr(prior, "ppf") and hasattr(prior, "logpdf")):
            raise TypeError(f"The prior of {name!r} is no continuous distribution; {example}.")
        if not np.isfinite(prior.ppf(_BRACKET)).all():
            raise ValueError(f"The prior of {name!r} has no finite quantiles. Check its arguments.")


def _check_rhs(rhs: Callable[..., Any], priors: Mapping[str, Any]) -> None:
    typical = {name: np.full(2, prior.ppf(0.5)) for name, prior in priors.items()}
    try:
        with np.errstate(all="ignore"):
            np.broadcast_to(np.asarray(rhs(np.ones(2), np.ones(2), **typical), np.float64), 2)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"rhs(t, x, {', '.join(f'{name}=...' for name in priors)}) failed on arrays: {error}. "
            "Name its parameters as in priors, and use NumPy's functions (np.exp, np.where) in "
            "place of math and if."
        ) from error
