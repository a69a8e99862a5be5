"""Points with an RVE, each answered by a solve of its own cell unless that cell is still linear."""

from collections.abc import Iterable

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ConvergenceError, InputError
from fe2fft._ranks import raise_together, together
from fe2fft.coupling._points.batch import Batch
from fe2fft.coupling._points.buckling import least_stretch, unstable_key
from fe2fft.coupling._points.histories import Histories
from fe2fft.coupling._points.responder import PointFailed, Responder, Response
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.coupling._ranks.hdf5_tables import Table, TableWriter, blocks
from fe2fft.coupling._ranks.sharing import Point, sweep

type Answered = tuple[np.ndarray, Response]  # indices among the owner's points, and their answers


class CellPoints(Responder):
    """A point has an owner, the rank with its mesh cell, and a holder, which keeps its state and solves it.

    The owner sends the strain to the holder and gets the answer from whoever holds the point by then.
    With `skip_elastic`, a virgin point whose cell stays linear has neither a holder nor a state: its
    stress follows from the unloaded cell's tangent.
    """

    def __init__(
        self, batch: Batch, keys: np.ndarray, dim: int, comm: MPI.Intracomm, watch: Watch, skip_elastic: bool
    ) -> None:
        super().__init__(batch, keys, dim, comm, watch)
        self._linear = skip_elastic and batch.linear
        self._skips = skip_elastic and batch.has_elastic_domain
        self._holder = np.full(len(keys), comm.rank)
        self._virgin = np.ones(len(keys), dtype=bool)
        self._asked = np.zeros(len(keys), dtype=bool)
        self._own = np.ones(len(keys), dtype=bool)  # the points that their cells answer for
        self._histories = Histories()
        self._reached = np.zeros(len(keys), dtype=int)  # the steps of those that a cell has been through
        self._held: dict[int, Point] = {}
        self._before: dict[int, np.ndarray | None] = {}

    def respond(self, strain: np.ndarray, dt: float, accuracy: float) -> Response:
        response = self.virgin()
        response.stress += np.tensordot(strain - self.no_strain, self.unloaded.tangent[0], ((1, 2), (2, 3)))
        with together(self.comm):
            before, self._asked = self._asked, self._own & ~self._stays_linear(strain, self._own)
        self._drop(before & ~self._asked)
        if self._require_room(self._asked, "have yielded"):
            response.exact = not accuracy
            self._solve_points(self._asked, strain, response, dt=dt, accuracy=accuracy)
        return response

    def buckled(self, strain: np.ndarray, dt: float) -> np.ndarray:
        cells = [point for point in self._held.values() if point.trial is not None]
        if len(strain) and not self.batch.has_history:  # it can be solved for, even if reuse serves it
            index = int(least_stretch(strain).argmin())
            cells.append(Point(int(self.keys[index]), self.comm.rank, index, strain=strain[index]))

        def is_unstable(point: Point) -> bool:
            guess = self.first_guess(point.strain) if point.trial is None else point.trial
            with self.clock():
                return self.batch.is_unstable(point.strain, self._or_virgin(point.state), guess, dt)

        return self.keys == unstable_key(cells, is_unstable, self.comm)

    def commit(self) -> None:
        self._virgin &= ~self._asked
        self._before = {key: self._held[key].state for key in self.picked if key in self._held}
        for point in self._held.values():
            if point.trial is not None:
                point.state, point.trial = point.trial, None

    def rollback(self) -> None:
        self._asked[:] = False
        self._held = {key: point for key, point in self._held.items() if point.state is not None}
        for point in self._held.values():
            point.trial = None

    def last_states(self, key: int) -> tuple[np.ndarray, np.ndarray] | None:
        if key not in self._before:
            return None
        return self._or_virgin(self._held[key].state), self._or_virgin(self._before[key])

    def committed(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        rows = {key: point.state[:width] for key, point in self._held.items() if point.state is not None}
        return np.array(list(rows), dtype=np.int64), np.reshape(list(rows.values()), (len(rows), width))

    def save(self, writer: TableWriter, name: str) -> None:
        self._save_states(writer, name, self._held.values())

    def load(self, table: Table) -> None:
        """Points that a reduced cell served have no state there, but a history to take their cells along."""
        self._load_states(table)
        response = self.virgin() if self._histories else None
        if response and not self._catch_up(self._virgin.copy(), response):
            reasons = self.comm.allreduce([response.failure[1]] if response.failure else [])
            raise ConvergenceError(f"A cell of the checkpoint failed: {reasons[0]}")
        self._histories = Histories()

    def state_bytes(self) -> tuple[int, int]:
        everything = 2 * 8 * self.batch.row_size * -(-self.count // self.comm.size)  # committed and trial
        return 0 if self._linear or self._skips else everything, 0 if self._linear else everything

    def _save_states(self, writer: TableWriter, name: str, points: Iterable[Point]) -> None:
        rows = {point.key: point.state for point in points if point.state is not None}
        keys, states = np.array(list(rows), dtype=np.int64), list(rows.values())
        parts = blocks(len(keys), 8 * self.batch.row_size)
        writer.write(name, keys, (self.batch.export(np.stack(states[part])) for part in parts))

    def _load_states(self, table: Table) -> np.ndarray:
        """Take the states and the histories. Returns the points that a reduced cell had learned from."""
        self._histories, learned = Histories.load(table, self.keys, len(self.no_strain), self.comm)
        if self._linear or not table.length:
            return learned
        with together(self.comm):
            positions = table.positions(self.keys, optional=True)
        self._virgin = positions < 0
        self._reached[~self._virgin] = len(self._histories)
        self._holder = np.where(self._virgin, self.comm.rank, positions * self.comm.size // table.length)
        arrivals = self._to_holders(~self._virgin, positions)
        with together(self.comm):
            for rows, columns in table.read(np.array([position for _, position in arrivals], dtype=int)):
                for i, state in zip(rows, self.batch.restore(columns), strict=True):
                    point = arrivals[i][0]
                    point.state = state.copy()
                    self._held[point.key] = point
        return learned

    def _catch_up(self, chosen: np.ndarray, response: Response) -> bool:
        """Take these points' cells to the end of their histories. If one fails, `response` names it."""
        past = self._histories
        first = self.comm.allreduce(int(self._reached[chosen].min(initial=len(past))), op=MPI.MIN)
        for step in range(first, len(past)):
            due = chosen & (self._reached == step)
            with together(self.comm):
                asked = due & ~self._stays_linear(past.strains[step], due)
            if not self._solve_step(asked, step, past.strains[step], past.dts[step], response):
                if response.failure:
                    index, reason = response.failure
                    response.failure = index, f"{reason} (in increment {step + 1} of its history)"
                return False
            for point, _ in self._to_holders(asked, asked):
                point.state, point.trial = point.trial, None
            self._virgin &= ~asked
            self._reached[due] += 1
        return True

    def _solve_step(
        self, chosen: np.ndarray, step: int, strain: np.ndarray, dt: float, into: Response
    ) -> bool:
        """Solve these points in a step of their histories. False if one fails."""
        self._require_room(chosen, "have yielded")
        self._solve_points(chosen, strain, into, dt=dt)
        return self.comm.allreduce(into.failure is None, op=MPI.LAND)

    def _or_virgin(self, state: np.ndarray | None) -> np.ndarray:
        return self.unloaded.state[0] if state is None else state

    def _stays_linear(self, strain: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        linear = self._virgin & chosen
        if self._linear or not linear.any():
            return linear
        if self._skips:
            with self.clock():
                linear[linear] = self.batch.is_elastic(strain[linear])
            return linear
        return linear & (strain == self.no_strain).all((1, 2)) & (not self.batch.has_history)

    def _require_room(self, holding: np.ndarray, why: str) -> int:
        """How many points of all ranks are `holding` a state, or InputError if the memory has no room."""
        count = self.comm.allreduce(int(holding.sum()))
        if count > self.room:
            raise InputError(
                f"{count:,} Gauss points {why}, but the memory holds the state of only {self.room:,}. "
                "Restart on more nodes."
            )
        return count

    def _drop(self, chosen: np.ndarray) -> None:
        """Have the holders of these points forget them."""
        for point, _ in self._to_holders(chosen, chosen):
            self._held.pop(point.key, None)

    def _to_holders(self, chosen: np.ndarray, values: np.ndarray) -> list[tuple[Point, np.ndarray]]:
        """Send each chosen point's value to its holder. Returns the points and values that come here."""
        indices = np.flatnonzero(chosen)
        parts = (indices[self._holder[indices] == rank] for rank in range(self.comm.size))
        letters = self.comm.alltoall([(self.keys[part].tolist(), part, values[part]) for part in parts])
        return [
            (self._held.get(key) or Point(key, owner, index), value)
            for owner, letter in enumerate(letters)
            for key, index, value in zip(*letter, strict=True)
        ]

    def _solve_points(
        self, chosen: np.ndarray, strain: np.ndarray, response: Response, **options: float
    ) -> None:
        """Put the answers of the chosen points' cells in the response, sharing the work over the ranks."""
        points = []
        for point, its_strain in self._to_holders(chosen, strain):
            point.strain = its_strain
            self._held.pop(point.key, None)  # or its state would stay in memory here after it has moved on
            points.append(point)

        answered: list[list[Answered]] = [[] for _ in range(self.comm.size)]
        failed: dict[int, tuple[int, str]] = {}
        errors: list[Exception] = []

        def solve(chunk: list[Point]) -> bool:
            try:
                self._solve_chunk(chunk, answered, options)
            except PointFailed as failure:
                failed[chunk[failure.index].owner] = (chunk[failure.index].index, failure.reason)
            except Exception as error:
                errors.append(error)
            return not (failed or errors)

        held: list[list[int]] = [[] for _ in range(self.comm.size)]
        for point in sweep(points, solve, self.batch.chunk, self.comm, self.watch):
            self._held[point.key] = point
            held[point.owner].append(point.index)

        letters = self.comm.alltoall([(held[r], answered[r], failed.get(r)) for r in range(self.comm.size)])
        for holder, (indices, answers, failure) in enumerate(letters):
            self._holder[indices] = holder
            response.failure = response.failure or failure
            for rows, values in answers:
                response.put(rows, values)
        raise_together(self.comm, errors[0] if errors else None)
        self.watch.check()

    def _solve_chunk(self, chunk: list[Point], answered: list[list[Answered]], options: dict) -> None:
        strain = np.array([point.strain for point in chunk])
        states = [self._or_virgin(point.state) for point in chunk]
        latest = [point.state if point.trial is None else point.trial for point in chunk]
        guesses = [
            self.first_guess(at) if row is None else row for row, at in zip(latest, strain, strict=True)
        ]
        self.solves += len(chunk)
        answers = self.solve(strain, _stack(states), _stack(guesses), **options)
        for point, state, cost in zip(chunk, answers.state, answers.cost, strict=True):
            point.trial = state if len(chunk) == 1 else state.copy()  # a view would keep the chunk alive
            point.cost = float(cost)
        owners, indices = np.array([(point.owner, point.index) for point in chunk]).T
        for owner in np.unique(owners):
            rows = np.flatnonzero(owners == owner)
            answered[owner].append((indices[rows], Response.of(answers, rows)))


def _stack(rows: list[np.ndarray]) -> np.ndarray:
    """As `np.stack`, but without copying the state of a cell so large that it is solved alone."""
    return rows[0][None] if len(rows) == 1 else np.stack(rows)
