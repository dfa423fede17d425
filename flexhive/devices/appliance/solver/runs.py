"""The runs that an on/off appliance may take, as binary variables and their rules."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexhive.arrays import Floats, Ints


@dataclass(frozen=True)
class Choices:
    """The variables of one appliance. For n that are alike, all bounds are n times as wide."""

    load_kw: sparse.csr_array  # slot of its window × variable
    rules: sparse.csr_array  # rule × variable
    lowest: Floats
    highest: Floats
    firsts: Ints  # for each cycle that has a choice of its own: its variable if it does not wait

    @classmethod
    def of(cls, cycle_kw: Floats, window: int, pauses: bool) -> "Choices":
        count, waits = len(cycle_kw), window - len(cycle_kw) + 1
        if pauses and (cycle_kw == cycle_kw[0]).all():  # in which slots it runs
            runs, load_kw = np.array([float(count)]), cycle_kw[0] * sparse.eye_array(window)
            return cls(load_kw.tocsr(), _sum_of(window), runs, runs, np.arange(count))
        cycle, wait = np.indices((count, waits)).reshape(2, -1)
        variable = cycle * waits * pauses + wait
        load_kw = sparse.csr_array((cycle_kw[cycle], (cycle + wait, variable)))
        if not pauses:  # how long the run waits
            return cls(load_kw, _sum_of(waits), np.ones(1), np.ones(1), np.zeros(1, np.int64))
        # How long each cycle has waited, which is no less than the one before it.
        once = sparse.kron(sparse.eye_array(count), _sum_of(waits), "csr")
        ordered = sparse.kron(np.diff(np.eye(count), axis=0), np.tri(waits - 1, waits), "csr")
        sizes = count, ordered.shape[0]
        lowest, highest = np.repeat([1, -np.inf], sizes), np.repeat([1.0, 0.0], sizes)
        rules = sparse.vstack((once, ordered), "csr")
        return cls(load_kw, rules, lowest, highest, np.arange(count) * waits)

    def counts(self, plans_kw: Floats) -> Floats:
        """The variables' values under the plans of some appliances that are alike."""
        slots = np.nonzero(plans_kw)[1].reshape(len(plans_kw), -1)[:, : len(self.firsts)]
        chosen = self.firsts + slots - np.arange(len(self.firsts))
        return np.bincount(chosen.ravel(), minlength=self.load_kw.shape[1]).astype(float)

    def plans_kw(self, counts: Floats, appliances: int) -> Floats:
        """Deals the chosen variables out in turn, which gives each appliance a valid run."""
        dealt = np.repeat(np.arange(len(counts)), counts.astype(int)).reshape(-1, appliances)
        return self.load_kw.T.toarray()[dealt].sum(axis=0)


def _sum_of(variables: int) -> sparse.csr_array:
    return sparse.csr_array(np.ones((1, variables)))
