"""The method written out with plain loops, straight from docs/method.md."""

from itertools import count

import numpy as np
from sklearn.base import clone


def pseudo_outcomes(X, y, arm, folds, outcome, propensity, weights=None):
    def fit(learner, target, rows):
        extra = {} if weights is None else {"sample_weight": weights[rows]}
        return clone(learner).fit(X[rows], target[rows], **extra)

    psi = np.empty(len(y))
    for train, test in folds:
        h0, h1 = (fit(outcome, y, train[arm[train] == a]).predict(X[test]) for a in (0, 1))
        pi = fit(propensity, arm, train).predict_proba(X[test])[:, 1]
        g, observed = arm[test], y[test]
        psi[test] = h1 - h0 + g * (observed - h1) / pi - (1 - g) * (observed - h0) / (1 - pi)
    return psi


def sum_of_squares(terms, clusters):
    return sum(terms[clusters == g].sum() ** 2 for g in np.unique(clusters))


def in_sample(psi, members, weights):
    """Return the estimate and each row's term of its error."""
    w = weights * members / (weights * members).sum()
    return w @ psi, w * (psi - w @ psi)


def perturbed(psi, subgroups, weights, clusters, n_draws, seed):
    """Algorithm 1's loop: perturbed minus observed means, for rows of memberships."""
    rng = np.random.default_rng(seed)
    members = subgroups * weights
    draws = []
    for _ in range(n_draws):
        v = rng.normal(1, 1, clusters.max() + 1)[clusters]
        draws.append(members @ (v * psi) / (members @ v))
    return np.array(draws) - members @ psi / members.sum(axis=1)


def aligned(refit, fitted, train, weights):
    """Put a refit without ties on the fitted model's scale."""
    by_refit, by_fitted = (train[np.argsort(values[train])] for values in (refit, fitted))
    reached, targets, below = np.cumsum(weights[by_fitted]), [], 0
    for row in by_refit:
        k = next(k for k in count() if reached[k] >= below + weights[row] / 2)
        targets.append(fitted[by_fitted[k]])
        below += weights[row]
    return np.interp(refit, refit[by_refit], targets)


def debiased(psi, fitted, refits, folds, cut, is_quantile, side, weights, clusters):
    """Return the estimate, its standard error and the instability."""
    mean = np.average(psi, weights=weights)
    shifts = np.array([np.average(psi[t], weights=weights[t]) - mean for t, _ in folds])
    levels = np.array([np.average(refit - fitted, weights=weights) for refit in refits])
    response = 0 if is_quantile else max(shifts @ levels / (shifts @ shifts), 0)
    overall_error = np.sqrt(sum_of_squares(in_sample(psi, 1, weights)[1], clusters))
    near = np.average(abs(fitted - cut) < 2 * response * overall_error, weights=weights)
    on_scale = [aligned(r, fitted, t, weights) for r, (t, _) in zip(refits, folds, strict=True)]
    training_share = np.mean([len(train) for train, _ in folds]) / len(psi)

    estimate, error_terms, from_rows, from_folds, instabilities = 0, 0, 0, 0, []
    for rosy in {"above": [1], "below": [-1], "difference": [1, -1]}[side]:
        members = (fitted >= cut) == (rosy == 1)
        w_in, w_out, flips, chances = np.zeros(len(psi)), np.zeros(len(psi)), 0, 0
        for effects, (train, test) in zip(on_scale, folds, strict=True):
            selected = (effects >= cut) == (rosy == 1)
            w_in[train] += (weights * selected)[train]
            w_out[test] += (weights * selected)[test]
            flips += weights[test] @ (selected != members)[test]
            chances += weights[test] @ members[test]
        w_in, w_out = w_in / w_in.sum(), w_out / w_out.sum()
        theta, terms = in_sample(psi, members, weights)
        variance, share = (
            sum_of_squares(terms, clusters),
            np.average(members, weights=weights),
        )

        optimism = (w_in - w_out) @ psi
        most = max(rosy * optimism, 0) * (1 / np.sqrt(training_share) - 1)
        optimism -= rosy * min(max(rosy * (w_in @ psi - theta), 0), most)
        a = weights * members / (weights @ members) - w_in + w_out
        from_rows += max(sum_of_squares(a * (psi - theta + optimism), clusters) - variance, 0)
        instabilities.append(flips / chances)
        disagreement = instabilities[-1] / (2 * (1 - share))
        from_folds += np.sqrt(1.6 * (1 - np.exp(-3 * disagreement)) * (1 - share) * variance)

        sign = rosy if side == "difference" else 1
        estimate += sign * (theta - optimism - rosy * overall_error * near / (4 * share))
        error_terms += sign * terms
    variance = sum_of_squares(error_terms, clusters) + from_rows + from_folds**2
    return estimate, np.sqrt(variance), max(instabilities)
