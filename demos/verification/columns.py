"""Reference solutions for transport in a column, from NumPy and SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import comb


def invert(transform, t, terms=200, averaged=20, damping=20.0):
    """The function with this Laplace transform, at t, by Abate and Whitt's (1995) Euler method.

    The error is about exp(−damping). Talbot's contour would overflow ahead of a sharp front.
    """
    k = np.arange(terms + averaged + 1)
    series = np.array([(-1) ** j * transform((damping / 2 + 1j * np.pi * j) / t).real for j in k])
    sums = np.cumsum(series, axis=0)[terms:] - series[0] / 2
    weights = comb(averaged, np.arange(averaged + 1)) / 2**averaged
    return np.exp(damping / 2) / t * np.tensordot(weights, sums, 1)


def profile(x, ends, kappa, beta, gamma, *, flux_inlet=False):
    """The c(x) with κc″ − βc′ = γc in layers from 0 to `ends`, and c′ = 0 at the last end.

    At 0, c is 1, or with `flux_inlet` the water that enters holds 1. γ may be complex.
    """
    ends, kappa, gamma = np.broadcast_arrays(np.atleast_1d(ends), kappa, gamma)
    starts, n = np.append(0, ends[:-1]), len(ends)
    rates = (beta + np.sqrt(beta**2 + 4 * kappa * gamma)[:, None] * [-1, 1]) / (2 * kappa[:, None])
    # Each exponential is 1 where it is largest, so none overflows.
    origins = np.column_stack([starts, ends])

    def value_and_flux(layer, at):
        rows, value = np.zeros((2, n, 2), complex), np.exp(rates[layer] * (at - origins[layer]))
        rows[:, layer] = value, -kappa[layer] * rates[layer] * value
        return rows.reshape(2, -1)

    value, flux = value_and_flux(0, 0.0)
    conditions = np.vstack(
        [
            value + flux / beta if flux_inlet else value,
            *(value_and_flux(i, ends[i]) - value_and_flux(i + 1, ends[i]) for i in range(n - 1)),
            value_and_flux(n - 1, ends[-1])[1],
        ]
    )
    weights = np.linalg.solve(conditions, np.eye(2 * n)[0]).reshape(n, 2)
    layer = np.searchsorted(ends, x)
    return (weights[layer] * np.exp(rates[layer] * (x[:, None] - origins[layer]))).sum(axis=1)


def network(x, t, matrix, inlet, ends, kappa, beta, water=1.0, retardation=1.0, flux_inlet=False):
    """The c(x, t) with θR ċ = (κc′ − βc)′ + θMc, a row a species. `inlet` is a Laplace transform.

    All species move alike, so the eigenvectors of M are independent.
    """
    rates, vectors = np.linalg.eig(matrix)

    def transform(s):
        sinks = (water * (retardation * s - rate) for rate in rates)
        modes = [profile(x, ends, kappa, beta, sink, flux_inlet=flux_inlet) for sink in sinks]
        return vectors @ (np.linalg.solve(vectors, inlet(s))[:, None] * modes)

    return invert(transform, t)


def sorbing_pulse(times, storage, length, kappa, beta, height, duration, cells=400):
    """The c(t) in the middle of a column with a nonlinear `storage`, after a pulse in its inflow.

    Central finite volumes on `cells` and twice as many, with Richardson's extrapolation.
    """
    # The unknown is the stored mass, as Freundlich's isotherm has no finite slope at 0.
    table = np.append(0, np.geomspace(1e-20 * height, 2 * height, 500_000))
    masses = storage(table)

    def curve(n):
        h, mass, found = length / n, np.zeros(n), []

        def rate(_, mass, inflow):
            c = np.interp(mass, masses, table)
            inner = beta * (c[1:] + c[:-1]) / 2 - kappa * np.diff(c) / h
            return -np.diff(np.concatenate([[beta * inflow], inner, [beta * c[-1]]])) / h

        options = {"rtol": 1e-8, "atol": 1e-10 * height, "lband": 1, "uband": 1}
        for start, end, inflow in ((0, duration, height), (duration, times[-1], 0)):
            wanted = times[(start < times) & (times <= end)]
            stops = np.union1d(wanted, end)
            history = solve_ivp(
                rate, (start, end), mass, "LSODA", stops, args=[inflow], **options
            ).y
            mass, middle = history[:, -1], history[n // 2 - 1 : n // 2 + 1, : len(wanted)]
            found.append(np.interp(middle, masses, table).mean(axis=0))
        return np.concatenate(found)

    return (4 * curve(2 * cells) - curve(cells)) / 3
