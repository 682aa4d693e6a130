"""The DC power flow of the whole interconnection."""

import threading

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mpqp.arrays import Indices, Matrix, Vector
from scheduling.cases import Case
from scheduling.errors import InputError


class Topology:
    """Which branches are in service, between which bus rows, and the islands that they make."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.ends = np.column_stack([case.rows(case.branches.from_bus), case.rows(case.branches.to_bus)])
        self.in_service = case.branches.in_service & case.buses.in_service[self.ends].all(axis=1)
        self.island_of_bus = self.components(np.flatnonzero(self.in_service))

    def components(self, branches: Indices) -> Indices:
        size = len(self.case.buses.number)
        graph = sparse.coo_array((np.ones(len(branches)), tuple(self.ends[branches].T)), shape=(size, size))
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


class Network:
    """One sparse factorisation, from which any shift factor follows.

    The unknowns are the bus angles, less one in each island, and the flows on branches with no reactance.
    Those branches tie their ends' angles together, which no finite susceptance can say.
    """

    def __init__(self, topology: Topology) -> None:
        case, branches = topology.case, topology.case.branches
        n_buses, n_branches = len(case.buses.number), len(branches.reactance)
        impedance = branches.reactance * branches.tap
        rigid = np.flatnonzero(topology.in_service & (impedance == 0))
        if len(rigid) > n_buses - len(np.unique(topology.components(rigid))):
            raise InputError(
                f"{case.name}: among branches {(rigid + 1).tolist()[:20]}, some with no reactance form a loop, "
                "so their flows are undefined: give them a small reactance"
            )
        flexible = topology.in_service & (impedance != 0)
        susceptance = np.divide(1.0, impedance, out=np.zeros(n_branches), where=flexible)
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], n_branches), (np.repeat(np.arange(n_branches), 2), topology.ends.ravel())),
            shape=(n_branches, n_buses),
        )
        self._angled = np.setdiff1d(np.arange(n_buses), np.unique(topology.island_of_bus, return_index=True)[1])
        incidence = incidence[:, self._angled]
        own = sparse.csr_array((np.ones(len(rigid)), (rigid, np.arange(len(rigid)))), shape=(n_branches, len(rigid)))
        self._flow = sparse.hstack([sparse.diags_array(susceptance) @ incidence, own], format="csr")
        system = sparse.vstack(
            [incidence.T @ self._flow, sparse.hstack([incidence[rigid], sparse.csr_array((len(rigid),) * 2)])]
        )
        try:
            self._lu = splu(sparse.csc_array(system), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError:
            raise InputError(
                f"{case.name}: the DC network is singular, because positive and negative reactances cancel"
            ) from None
        self._n_buses, self._lock = n_buses, threading.Lock()

        shift = np.radians(branches.shift) * case.base_mva
        pushed = susceptance * shift
        self.shifter_flows: Vector = self._flow @ self._solve(np.r_[incidence.T @ pushed, shift[rigid]]) - pushed

    def flows(self, branches: Indices, injections: sparse.csc_array) -> Matrix:
        """The flows on `branches` for each column of bus injections, which should balance."""
        flow, found = self._flow[branches], np.empty((len(branches), injections.shape[1]))
        for first in range(0, injections.shape[1], 64):
            some = injections[:, first : first + 64].toarray()[self._angled]
            found[:, first : first + 64] = flow @ self._solve(np.pad(some, ((0, flow.shape[1] - len(some)), (0, 0))))
        return found

    def weighted_shift_factors(self, branches: Indices, weights: Vector) -> Vector:
        """For each bus, the sum over `branches` of a weight times the flow that an injection there causes."""
        found = np.zeros(self._n_buses)
        found[self._angled] = self._solve(self._flow[branches].T @ weights)[: len(self._angled)]  # symmetric
        return found

    def _solve(self, right: Matrix) -> Matrix:
        with self._lock:
            return np.asarray(self._lu.solve(right))
