"""Verdicts on a gain that left no certificate. Only the user's own gain, under the user's own plants, is refuted."""

from collections.abc import Iterator

import numpy as np

from setarith import IntervalMatrix, Polytope, UncertainSystem
from setarith.controller._failure import listed
from setarith.controller._identification._model import Model
from setarith.internal import Array, Maximizer, axis_scale, exact as _exact, find_escape
from setarith.problem.specification import Specification
from setarith.verify import Escape, Verdict, invariance, schur
from setarith.verify.internal import Judgement, is_refuted

from ._members import Members, assumed

_ASCENTS = 4  # rounds in which the plant and the state or run are improved in turn
_ROWS_TRIED = 4
_LONGEST_RUN = 300


class GainJudge:
    """Proofs use the model's intervals, which hold every plant. Witnesses come from `Members`."""

    def __init__(self, specification: Specification, model: Model, gain: Array) -> None:
        self._specification, self._task, self._model, self._gain = specification, specification.task, model, gain
        self._prior, self._has_log = specification.knowledge.prior, specification.knowledge.log is not None
        self._members, self._n = Members(specification, model), model.layout.modelled
        self._can_refute = self._task.options.gain is not None and self._members.admitted.exist

    def _confirms(self, claim: str, verdict: Verdict) -> bool:
        return verdict.status == "refuted" and is_refuted(self._specification, claim, verdict, assumed(self._model))

    def _box(self) -> UncertainSystem:
        """The intervals on the whole state, between the user's exact ends if they are the user's, and without noise."""
        model, given = self._model, self._prior
        if given is None or self._has_log:
            return UncertainSystem(model.system.A, model.system.B, model.process_disturbance)
        if not model.layout.memory and np.array_equal(given.disturbance, model.process_disturbance):
            return given
        ends = [_exact.fractions(model.center) for _ in range(2)]
        for end, rows in zip(ends, given._given_bounds(), strict=True):
            end[: self._n, model.layout.columns] = rows
        A, B = (
            IntervalMatrix.from_bounds(*(end[:, part] for end in ends))
            for part in np.s_[: len(ends[0]), len(ends[0]) :]
        )
        return UncertainSystem(A, B, model.process_disturbance)

    def stability(self) -> Verdict:
        """The claim "schur"."""
        verdict = schur(IntervalMatrix.from_bounds(*self._box()._given_bounds()), self._gain)
        if verdict.status == "proved":
            return verdict
        if self._task.options.gain is None:
            return Verdict("undecided", "no gain was found that makes every plant in the model stable")
        if verdict.status == "undecided" and not self._has_log:
            return verdict
        corner = None if verdict.witness is None else verdict.witness[: self._n, list(self._model.layout.columns)]
        found = Verdict(verdict.status, verdict.reason, corner)
        if self._confirms("schur", found):
            return found
        for plant in self._unstable_plants(corner) if self._can_refute else ():
            reason = "with this gain, a plant that explains the whole log is unstable, as exact arithmetic confirms"
            if self._confirms("schur", found := Verdict("refuted", reason, plant)):
                return found
        if verdict.status == "undecided":
            return verdict
        return Verdict("undecided", f"with this gain a matrix in the model's intervals is unstable{self._caveat()}")

    def _caveat(self) -> str:
        if self._model.source.equations is not None:
            return ", but the intervals only enclose the equations"
        if self._has_log:
            return ", but they also hold plants that the log rules out, and none that it allows was found to fail"
        return ", but no plant that the problem admits was found to fail in this way"

    def _unstable_plants(self, corner: Array | None) -> Iterator[Array]:
        """Ascent on the size of the slowest pole, from the fitted plant and from an unstable corner of the box."""
        columns, whole = list(self._model.layout.columns), self._model.center.copy()
        stack = np.vstack([np.eye(len(whole)), self._gain])
        for plant in [self._members.typical[:, :-1]] + ([] if corner is None else [_exact.nearest(corner)]):
            for _ in range(_ASCENTS + 1):
                whole[: self._n, columns] = plant
                poles, modes = np.linalg.eig(whole @ stack)
                k = int(np.abs(poles).argmax())
                if abs(poles[k]) > 1 - 1e-9:
                    yield plant
                slopes = np.outer(np.linalg.pinv(modes)[k], stack @ modes[:, k]) * poles[k].conjugate()
                direction = np.column_stack([slopes.real[: self._n, columns], np.zeros(self._n)])
                plant = self._members.extreme(direction)[:, :-1]

    def given_set(self, judgement: Judgement) -> Verdict:
        """The claim "invariance", for a design without evidence."""
        model = self._model
        is_entrywise = model.axes is None and model.layout.n == self._n
        verdict = judgement.invariance(self._box() if is_entrywise else None)
        if verdict.status == "proved" or self._confirms("invariance", verdict):
            return verdict
        if self._can_refute and self._task.options.terminal is not None:
            for found in self._escapes():
                if self._confirms("invariance", found):
                    return found
            if is_entrywise and (found := self._with_signed_offset()).status == "proved":
                return found
        if verdict.status == "undecided":
            return verdict
        return Verdict("undecided", f"within the model's intervals, {verdict.reason}{self._caveat()}")

    def _with_signed_offset(self) -> Verdict:
        """A design bounds the offset by its size. Here it keeps its sign, as the effect of one more state that is 1."""
        model, task, n = self._model, self._task, self._n
        assert task.options.terminal is not None
        if model.source.offset is None or task.signals.noise.any():
            return Verdict("undecided", "there is no offset to tell from the disturbance")
        offset = IntervalMatrix(*model.source.offset).reshape(n, 1)
        A = IntervalMatrix.vstack([IntervalMatrix.hstack([model.system.A, offset]), np.eye(1, n + 1, n)])
        B = IntervalMatrix.vstack([model.system.B, np.zeros((1, len(self._gain)))])
        H = np.vstack([task.options.terminal[0] @ np.eye(n, n + 1), np.eye(1, n + 1, n), -np.eye(1, n + 1, n)])
        region = Polytope(H, [*task.options.terminal[1], 1.0, -1.0])
        return invariance(UncertainSystem(A, B, [*model.source.bound, 0.0]), region, self._gain @ np.eye(n, n + 1))

    def _stack(self) -> Array:
        """From the states to a plant's columns under the user's gain, with the measured signals at rest."""
        return np.vstack([np.eye(self._model.layout.signals, self._n), self._gain[:, : self._n]])

    def _escapes(self) -> Iterator[Verdict]:
        """For the rows that come closest to failing, the worst state and the worst plant are found in turn."""
        assert self._task.options.terminal is not None
        (H, b), stack, members = self._task.options.terminal, self._stack(), self._members
        size = axis_scale(H, b)
        box = np.diag(1e-6 / size)  # the set may be unbounded
        program = Maximizer(np.vstack([H, box, -box]), np.concatenate([b, np.ones(2 * len(box))]), scale=size)
        reach = [program.maximize(h @ members.typical[:, :-1] @ stack).value for h in H]
        excess = reach + H @ members.typical[:, -1] + np.abs(H) @ members.admitted.bound - b
        for i in np.argsort(-excess / (np.abs(H) @ size + 1e-300))[: 3 * _ROWS_TRIED].tolist():
            proposal = members.typical
            for _ in range(_ASCENTS):
                state = program.maximize(H[i] @ proposal[:, :-1] @ stack).point * (1 - 1e-9)
                proposal = members.extreme(np.outer(H[i], np.append(stack @ state, 1.0)))
            if (member := members.confirmed(proposal)) is not None:
                push = member.push(H[i])
                beyond = float(H[i] @ (member.plant @ stack @ state + push) - b[i])
                share = f", which is {100 * beyond / b[i]:.3g}% of its bound" if b[i] > 0 else ""
                reason = f"from the state {listed(state, 6)}, a plant and a disturbance cross row {i + 1} of the set"
                yield Verdict("refuted", f"{reason} by {beyond:.3g}{share}", Escape(state, member.plant, push))

    def without_set(self) -> Verdict:
        """The claim "invariance", when the search found no set."""
        if self._task.options.gain is None:
            return Verdict("undecided", "no gain was found that leaves an invariant terminal set within the limits")
        if self._can_refute and not self._task.actuator.delay:
            names = self._task.limits.rows.names + self._task.input_limits.rows.names
            for row, run in self._exits():
                reason = (
                    "with this gain no invariant set around the operating point fits within the limits: from there, "
                    f"the disturbance can break {names[row]} in {len(run)} step{'s' * (len(run) > 1)}"
                )
                if self._confirms("invariance", found := Verdict("refuted", reason, run)):
                    return found
        return Verdict("undecided", "with this gain, the search found no invariant terminal set within the limits")

    def _exits(self) -> Iterator[tuple[int, list[tuple[Array, Array]]]]:
        """Runs from the operating point that seem to cross a limit, each with that limit's row."""
        admitted, task, prior = self._members.admitted, self._task, self._prior
        (state_H, state_b), (input_H, input_b) = admitted.limits("state"), admitted.limits("input")
        H, b = np.vstack([state_H, input_H @ _exact.fractions(task.options.gain)]), np.concatenate([state_b, input_b])
        if not len(b):
            return
        if prior is not None and not self._has_log and not admitted.drifts:
            assert task.disturbance.bound is not None and task.options.gain is not None
            same = np.array_equal(prior.disturbance, task.disturbance.bound)
            system = prior if same else UncertainSystem(prior.A, prior.B, task.disturbance.bound)
            if (escape := find_escape(system, task.options.gain, H, b)) is not None:
                yield escape.row, escape.run
            return
        rows, room = _exact.nearest(H), _exact.below(b)
        with np.errstate(all="ignore"):
            shares = [self._farthest(self._members.typical, row)[0].max() for row in rows] / room
            for k in np.argsort(-shares)[:_ROWS_TRIED].tolist():
                if (run := self._exit_run(rows[k], room[k])) is not None:
                    yield k, run

    def _farthest(self, proposal: Array, row: Array) -> tuple[Array, Array]:
        """How far along ``row`` one plant gets in 1, 2, ... steps, and the row's costates 0, 1, ... steps earlier."""
        loop, costates = proposal[:, :-1] @ self._stack(), [row]
        while len(costates) < _LONGEST_RUN and 1e-6 < np.abs(costates[-1]).max() / (np.abs(row).max() or 1.0) < 1e12:
            costates.append(costates[-1] @ loop)
        gains = np.abs(costates) @ self._members.admitted.bound + costates @ proposal[:, -1]
        return np.cumsum(gains), np.array(costates)

    def _exit_run(self, row: Array, room: float) -> list[tuple[Array, Array]] | None:
        """Ascent on one plant for the whole run: a log says that the plant does not change."""
        proposal, stack, members = self._members.typical, self._stack(), self._members
        for _ in range(_ASCENTS):
            state, direction = np.zeros(self._n), np.zeros(proposal.shape)
            for costate in self._farthest(proposal, row)[1][::-1]:
                columns = np.append(stack @ state, 1.0)
                direction += np.outer(costate, columns)
                state = proposal @ columns + np.sign(costate) * members.admitted.bound
            proposal = members.extreme(direction)
        if (member := members.confirmed(proposal)) is None:
            return None
        costates = self._farthest(proposal, row)[1]
        pushes = member.push(costates)
        crossed = np.flatnonzero(np.cumsum((costates * _exact.nearest(pushes)).sum(axis=1)) > room * (1 + 1e-9))
        return [(member.plant, push) for push in pushes[crossed[0] :: -1]] if len(crossed) else None
