"""The method written out with plain loops, straight from docs/method/index.md."""

import numpy as np
from scipy.stats import norm, rankdata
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


def top_share(predictions, weights, share):
    """Select this share of the weight from the top; rows tied at the edge share the rest."""
    members, wanted = np.zeros(len(predictions)), share * weights.sum()
    for value in np.unique(predictions)[::-1]:
        tied = predictions == value
        members[tied] = np.clip(wanted / weights[tied].sum(), 0, 1)
        wanted -= weights[tied].sum()
    return members


class Chains:
    """`refits` lists each refit's stage, held-out rows and predictions for all rows."""

    def __init__(self, psi, weights, clusters, refits, sizes):
        self.psi, self.weights, self.clusters, self.refits = psi, weights, clusters, refits
        blocks = np.diff(sizes, append=1)
        self.stage_weights = blocks * (0.7 + sizes) / np.sum(blocks * (0.7 + sizes))
        self.inflation = np.sum(self.stage_weights**2 / blocks)

    def pool(self, values, largest_only=False):
        """Average each row's held-out values within each stage, and then over the stages."""
        pooled = np.zeros(len(self.psi))
        for row in range(len(pooled)):
            by_stage = {}
            for (stage, held_out, _), value in zip(self.refits, values, strict=True):
                if held_out[row]:
                    by_stage.setdefault(stage, []).append(value[row])
            stages = [max(by_stage)] if largest_only else list(by_stage)
            means = [np.mean(by_stage[stage]) for stage in stages]
            pooled[row] = np.average(means, weights=self.stage_weights[stages])
        return pooled

    def effect(self, above, signs):
        """Return the value, its variance, and the variance when selection is allowed for."""
        w, value, terms, if_in, if_out = self.weights, 0, 0, 0, 0
        for is_above, sign in signs.items():
            members = above if is_above else 1 - above
            theta, errors = in_sample(self.psi, members, w)
            value, terms = value + sign * theta, terms + sign * errors
            if_in += sign * is_above * w / (w @ members)
            if_out += sign * (not is_above) * w / (w @ members)
        hard = np.sum(above * if_in**2 + (1 - above) * if_out**2)
        soft = np.sum((above * if_in + (1 - above) * if_out) ** 2)
        variance = sum_of_squares(terms, self.clusters)
        contrast = terms - sum(signs.values()) * in_sample(self.psi, 1, w)[1]
        twice = variance + sum_of_squares(contrast, self.clusters)
        return value, variance, min(twice, variance * hard / soft * self.inflation)

    def debiased(self, fitted, cut, is_quantile, side, new_share):
        """Return the estimate and the 95% limits."""
        w, above = self.weights, 1.0 * (fitted >= cut)
        signs = {"above": {True: 1}, "below": {False: 1}, "difference": {True: 1, False: -1}}[
            side
        ]
        picks, flips = [], {}
        for stage, held_out, predictions in self.refits:
            share = new_share(np.average(above[held_out], weights=w[held_out]))
            picks.append(np.zeros(len(w)))
            picks[-1][held_out] = top_share(predictions[held_out], w[held_out], share)
            changed = np.average(abs(picks[-1] - above)[held_out], weights=w[held_out])
            flips.setdefault(stage, []).append(changed)
        chained, largest = self.pool(picks), self.pool(picks, largest_only=True)

        estimate = 0
        for is_above, sign in signs.items():
            candidates = [self.effect(u, {is_above: 1})[0] for u in (above, largest)]
            estimate += sign * (min if is_above else max)(candidates)

        share = np.average(above, weights=w)
        unstable = min(1, np.mean(flips[0]) / (2 * share * (1 - share)) / 0.25)
        n_units = min(len(set(self.clusters[above == is_above])) for is_above in signs)

        def rosy_bound(members):
            value, plain, selected = self.effect(members, signs)
            variance = (plain + unstable * (selected - plain)) * (1 + unstable * 2.4 / n_units)
            return np.array([value, np.sqrt(variance)])

        bounds = [rosy_bound(chained)]
        if not is_quantile:
            own = rosy_bound(self.pool([predictions >= cut for *_, predictions in self.refits]))
            bounds.append(
                bounds[0] + np.clip((abs(share - 0.5) - 0.05) / 0.25, 0, 1) * (own - bounds[0])
            )

        rosy, z = -1 if side == "below" else 1, norm.ppf(0.975)
        naive, large, chain = (self.effect(u, signs) for u in (above, largest, chained))
        start = max(rosy * large[0], rosy * chain[0])
        optimism = max(rosy * naive[0] - start, 0)
        switching = np.std(flips[max(flips)]) / np.mean(flips[max(flips)])
        error = np.sqrt(max(naive[1], large[1]))
        learning = max(start - rosy * chain[0], min(optimism - 0.5 * error, 0.3 * error))
        given_back = max(min(optimism, learning), optimism * np.clip(switching - 0.3, 0, 0.7))
        gloomy = start + given_back + z * error
        cautious = min(rosy * centre - z * error for centre, error in bounds)
        limits = min(cautious, rosy * estimate), max(gloomy, rosy * estimate)
        return estimate, *sorted(rosy * np.array(limits))

    def heterogeneity(self):
        """The statistic, for equal weights."""
        errors, ranks, one_chain = self.psi - self.psi.mean(), [], 0
        for stage, held_out, predictions in self.refits:
            ranks.append(np.zeros(len(errors)))
            ranks[-1][held_out] = (rankdata(predictions[held_out]) - 0.5) / held_out.sum() - 0.5
            n_holding = sum(rows for s, rows, _ in self.refits if s == stage)
            share = np.sqrt(self.stage_weights[stage] / n_holding)
            one_chain += sum_of_squares(share * ranks[-1] * errors, self.clusters)
        terms = self.pool(ranks) * errors
        variance = min(self.inflation * one_chain, 2 * sum_of_squares(terms, self.clusters))
        return terms.sum() / np.sqrt(variance)


def kaplan_meier(time, event, horizon):
    """Return the restricted mean and the chance of surviving the horizon."""
    chance, area, previous = 1.0, 0.0, 0.0
    for t in np.unique(time[event & (time <= horizon)]):
        area, previous = area + chance * (t - previous), t
        chance *= 1 - np.sum(event & (time == t)) / np.sum(time >= t)
    return area + chance * (horizon - previous), chance


def uncensored(time, event, horizon, target):
    """The censoring-unbiased outcome without covariates, one censoring time after another."""
    lost = ~event & (time < horizon)
    hazard = {
        t: np.sum(lost & (time == t)) / np.sum((time > t) | (~event & (time == t)))
        for t in np.unique(time[lost])
    }

    def followed(t, inclusive=True):
        return np.prod([1 - h for s, h in hazard.items() if s < t or (inclusive and s == t)])

    def expected(t):
        area, chance = kaplan_meier(time[time > t] - t, event[time > t], horizon - t)
        return chance if target == "probability" else t + area

    best_guess, outcomes = {t: expected(t) for t in hazard}, []
    for y, is_event, is_lost in zip(time, event, lost, strict=True):
        end = min(y, horizon)
        known = 1.0 - (is_event and y <= horizon) if target == "probability" else end
        first = best_guess[y] / followed(y) if is_lost else known / followed(end, False)
        passed = [t for t in hazard if t < end or (is_lost and t == y)]
        outcomes.append(first - sum(hazard[t] * best_guess[t] / followed(t) for t in passed))
    return np.array(outcomes)
