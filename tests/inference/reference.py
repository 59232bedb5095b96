"""The method written out with plain loops, straight from docs/method/index.md."""

from itertools import combinations, permutations

import numpy as np
from scipy.stats import norm, rankdata
from scipy.stats import t as student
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


SIGNS = {"above": {True: 1}, "below": {False: 1}, "difference": {True: 1, False: -1}}


def given_best(predictions, members):
    """Return memberships with a row for each treated arm."""
    return members * (predictions.argmax(axis=0) == np.c_[: len(predictions)])


class Chains:
    """`psi` and the predictions have a row for each treated arm, `propensities` for each arm.

    `refits` lists each refit's stage, held-out rows and predictions for all rows.
    """

    def __init__(self, psi, arm, propensities, weights, clusters, refits, sizes):
        self.psi, self.arm, self.propensities = psi, arm, propensities
        self.weights, self.clusters, self.refits = weights, clusters, refits
        blocks = np.diff(sizes, append=1)
        self.stage_weights = blocks / np.sum(blocks)
        self.inflation = np.sum(self.stage_weights**2 / blocks)

    def pool(self, values, largest_only=False):
        """Average each row's held-out values within each stage, and then over the stages."""
        pooled = np.zeros(self.psi.shape)
        for row in range(len(self.arm)):
            by_stage = {}
            for (stage, held_out, _), value in zip(self.refits, values, strict=True):
                if held_out[row]:
                    by_stage.setdefault(stage, []).append(value[:, row])
            stages = [max(by_stage)] if largest_only else list(by_stage)
            means = [np.mean(by_stage[stage], axis=0) for stage in stages]
            pooled[:, row] = np.average(means, 0, self.stage_weights[stages])
        return pooled

    def mean(self, u):
        """Return the effect and each row's term of its error."""
        shares = u * self.weights / np.sum(u * self.weights)
        value = np.sum(shares * self.psi)
        return value, np.sum(shares * (self.psi - value), axis=0)

    def effect(self, above, signs):
        """Return the value, its variance, that of its contrast, and the inflation."""
        w, noise = self.weights, 1 / self.propensities.mean(axis=1)
        value = terms = hard = signed = 0
        for is_above, sign in signs.items():
            u = above if is_above else 1 - above
            theta, errors = self.mean(u)
            value, terms = value + sign * theta, terms + sign * errors
            hard += np.sum(np.c_[noise[0] + noise[1:]] * u * (w / np.sum(u * w)) ** 2)
            signed += sign * u * w / np.sum(u * w)
        soft = np.sum(np.c_[noise[1:]] * signed**2) + noise[0] * np.sum(signed.sum(axis=0) ** 2)
        contrast = terms - sum(signs.values()) * self.mean(np.ones(self.psi.shape))[1]
        variances = (sum_of_squares(of, self.clusters) for of in (terms, contrast))
        return value, *variances, hard / soft

    def picks(self, own, new_share):
        """Return each refit's memberships, and by stage the shares that change places."""
        w, picks, flips = self.weights, [], {}
        for stage, held_out, predictions in self.refits:
            share = new_share(np.average(own.sum(axis=0)[held_out], weights=w[held_out]))
            members = np.zeros(len(w))
            members[held_out] = top_share(predictions.max(axis=0)[held_out], w[held_out], share)
            picks.append(given_best(predictions, members))
            both = (own * picks[-1]).sum(axis=0) + own.sum(axis=0) * members
            changed = own.sum(axis=0) + members - both
            flips.setdefault(stage, []).append(np.average(changed, weights=w * held_out))
        return picks, flips

    def estimate(self, own, chained, flips, signs):
        n_arms, (overall, influence) = len(own), self.mean(np.ones(own.shape))

        def share_and_lead(u):
            share = np.sum(u * self.weights) / self.weights.sum()
            return share, (self.mean(u)[0] - overall) / (1 - share / n_arms)

        share, lead = share_and_lead(own)
        confirmed = np.clip(share_and_lead(chained)[1] / lead, 0, 1)
        flipped = (np.mean(flips[0]) + np.mean(flips[max(flips)])) / 2
        agreement = max(1 - flipped / (share * (2 - share - share / n_arms)), 0)
        error = np.sqrt(sum_of_squares(influence, self.clusters) / share / (1 - share / n_arms))
        w = confirmed + min(agreement * (1 - confirmed), 1.2 * error / abs(lead))
        naive = {is_above: self.effect(own, {is_above: 1})[0] for is_above in signs}
        return sum(sign * (overall + w * (naive[k] - overall)) for k, sign in signs.items())

    def reliability(self, picks):
        """Return k, for a fit with a single assignment of the folds."""
        w, quarters = self.weights, []
        for (stage, rows, _), u in zip(self.refits, picks, strict=True):
            if stage == 1:
                mean = np.average(u[:, rows].mean(axis=0), weights=w[rows])
                quarters.append((rows, u - mean))
        pairs = [(a, b) for a, b in combinations(quarters, 2) if np.all(a[0] | b[0])]
        if not pairs:
            return 0

        def covariance(pairs):
            products = sum(np.sum(w * a[0] * b[0] * a[1] * b[1]) for a, b in pairs)
            return products / sum(np.sum(w * a[0] * b[0]) for a, b in pairs)

        return max(covariance(pairs) / covariance([(one, one) for one in quarters]), 0)

    def signal_and_gate(self, chained, largest, signs, chain_error):
        value, variance, contrast, _ = self.effect(chained, signs)
        sign = -1 if signs == SIGNS["below"] else 1
        lead = value - sum(signs.values()) * self.mean(np.ones(chained.shape))[0]
        t = sign * lead / np.sqrt(contrast + chain_error**2 - variance)
        improvement = sign * (self.effect(largest, signs)[0] - value) / chain_error
        return t, np.clip((t - 2) / 1.5, 0, 1) * np.clip((improvement - 0.2) / 0.4, 0, 1)

    def within_correlation(self):
        scores = self.psi.mean(axis=0)
        scores = self.weights * (scores - np.average(scores, weights=self.weights))
        products = squares = 0
        for g in np.unique(self.clusters):
            own = scores[self.clusters == g]
            products += sum(a * b for a, b in permutations(own, 2)) / len(own)
            squares += own @ own * (len(own) - 1) / len(own)
        return np.clip(products / squares, 0, 1) if squares else 0

    def critical_value(self, members, best):
        got = (self.arm == 0) | (self.arm == best + 1)
        ip_weights = (
            members * got * self.weights / self.propensities[self.arm, np.arange(len(best))]
        )
        rho = self.within_correlation()
        squares = rho * np.bincount(self.clusters, ip_weights) ** 2
        squares += (1 - rho) * np.bincount(self.clusters, ip_weights**2)
        roughness = 1 / max(squares.sum() ** 2 / np.sum(squares**2) - 1, 1) - 1 / 200
        if roughness <= 0:
            return norm.ppf(0.975)
        return student.ppf(0.975, 1 / roughness) * np.sqrt(1 + roughness)

    def debiased(self, fitted, cut, is_quantile, side, new_share):
        """Return the estimate and the 95% limits."""
        signs, above = SIGNS[side], fitted.max(axis=0) >= cut
        own, share = given_best(fitted, 1.0 * above), np.average(above, weights=self.weights)
        picks, flips = self.picks(own, new_share)
        chained, largest = self.pool(picks), self.pool(picks, largest_only=True)

        def optimistic_bound(u):
            value, variance, contrast, inflation = self.effect(u, signs)
            one_chain = variance * inflation * self.inflation
            return np.array([value, np.sqrt(min(one_chain, variance + contrast))])

        def late_bound(u):
            value, variance, contrast, _ = self.effect(u, signs)
            noise = (1 - self.reliability(picks) ** 2) * (1.5 if side == "difference" else 1)
            return np.array([value, np.sqrt(variance + noise * contrast)])

        bounds, late = [optimistic_bound(chained)], [late_bound(largest)]
        chain_error, optimistic = bounds[0][1], -1 if side == "below" else 1
        signal, self.opening = self.signal_and_gate(chained, largest, signs, chain_error)
        best, w = fitted.max(axis=0), self.weights
        last, cuts = best == best[above].min(), [cut] * len(self.refits)
        for k, (_, rows, predictions) in enumerate(self.refits if is_quantile else []):
            ends = [
                new_share(np.average(end, weights=w * rows)) for end in (above, above & ~last)
            ]
            ranked = predictions.max(axis=0)[rows]
            cuts[k] = ranked[top_share(ranked, w[rows], np.mean(ends)) > 1e-9].min()
            if np.array_equal(last, above):
                cuts[k] = ranked.max()
        if not is_quantile or (last.sum() > 1 and not above.all()):
            pairs = zip(self.refits, cuts, strict=True)
            own_picks = [given_best(p, p.max(axis=0) >= c) for (*_, p), c in pairs]
            own_cuts, own_largest = self.pool(own_picks), self.pool(own_picks, True)
            part = abs(2 * share - 1)
            whole_way = 1 - (1 - part) * np.clip((signal - 1) / 1.5, 0, 1)
            bounds += [bounds[0] + whole_way * (optimistic_bound(own_cuts) - bounds[0])]
            copied, made = (np.average(u.sum(0), weights=w) for u in (largest, own_largest))
            part *= made > copied if copied < 0.5 else made < copied
            late += [late[0] + part * (late_bound(own_largest) - late[0])]
            sizes = [np.sum(w * (1 - u if side == "below" else u)) for u in (own_cuts, chained)]
            if not is_quantile and side != "difference" and (kept := np.divide(*sizes)) < 1:
                centre, error = kept * optimistic_bound(own_cuts) + [(1 - kept) * cut, 0]
                furthest = optimistic * bounds[0][0] - chain_error * np.sqrt(1 - kept)
                bounds += [np.array([optimistic * max(optimistic * centre, furthest), error])]
                late += [late[0]]
        bounds = [a + self.opening * (b - a) for a, b in zip(bounds, late, strict=True)]
        if side == "difference" and 10 * len(set(best)) <= len(best):
            held_out = [np.where(rows, p[0], np.nan) for _, rows, p in self.refits]
            consensus = np.nanmean(held_out, axis=0)
            leads = [np.cov(u[0], consensus, aweights=w)[0, 1] for u in (own, largest)]
            merit = np.clip(leads[0] / leads[1], 0, 1) if leads[1] > 0 else 1
            shortfall = (1 - merit) * max(self.effect(chained, signs)[0], 0)
            bounds = [bound - [shortfall, 0] for bound in bounds]

        naive, large, chain = (self.effect(u, signs) for u in (own, largest, chained))
        start = max(optimistic * large[0], optimistic * chain[0])
        optimism = max(optimistic * naive[0] - start, 0)
        switching = np.std(flips[max(flips)]) / np.mean(flips[max(flips)])
        error = np.sqrt(max(naive[1], large[1]))
        learning = min(optimism, 0.3 * error)
        given_back = max(learning, optimism * np.clip(switching - 0.3, 0, 1))

        z = max(self.critical_value(above == k, fitted.argmax(axis=0)) for k in signs)
        estimate = self.estimate(own, chained, flips, signs)
        least = z * max(error, chain_error) / 4
        cautious = min(
            optimistic * estimate - least, *(optimistic * mid - z * se for mid, se in bounds)
        )
        pessimistic = max(optimistic * estimate + least, start + given_back + z * error)
        return estimate, *sorted([optimistic * cautious, optimistic * pessimistic])

    def heterogeneity(self):
        """The statistic, for equal weights."""
        errors, ranks, one_chain = self.psi - np.c_[self.psi.mean(axis=1)], [], 0
        for stage, held_out, predictions in self.refits:
            rank = (rankdata(predictions.max(axis=0)[held_out]) - 0.5) / held_out.sum()
            given = given_best(predictions[:, held_out], rank)
            ranks.append(np.zeros(errors.shape))
            ranks[-1][:, held_out] = given - np.c_[given.mean(axis=1)]
            n_holding = sum(rows for s, rows, _ in self.refits if s == stage)
            share = np.sqrt(self.stage_weights[stage] / n_holding)
            one_chain += sum_of_squares(share * np.sum(ranks[-1] * errors, 0), self.clusters)
        terms = np.sum(self.pool(ranks) * errors, axis=0)
        variance = min(self.inflation * one_chain, 2 * sum_of_squares(terms, self.clusters))
        return terms.sum() / np.sqrt(variance)


def aalen_johansen(time, cause, horizon, weights=None):
    """Return the risk of cause 1 by the horizon, and the mean time lost to it."""
    weights = np.ones(len(time)) if weights is None else weights
    spared, risk, lost = 1.0, 0.0, 0.0
    for now in np.unique(time[time <= horizon]):
        at_risk = weights[time >= now].sum()
        step = spared * weights[(time == now) & (cause == 1)].sum() / at_risk
        risk, lost = risk + step, lost + step * (horizon - now)
        spared *= 1 - weights[(time == now) & (cause > 0)].sum() / at_risk
    return risk, lost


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
