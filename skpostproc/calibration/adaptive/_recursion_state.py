"""What a recursion remembers, and how that is started, copied and regrouped.

The algorithm that reads and changes this state is in ``_recursion``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ..quality import Monitor
from ..shape import Shape
from ._correction import make_ridges
from ._curve import Curve
from ._declared import DeclaredChanges
from ._features import MIN_OBSERVATIONS
from ._hedge import Hedge
from ._history import History
from ._network import Network
from ._options import Options
from ._pending import Pending
from ._raw import SLOT_TABLES, RawState, with_sources
from ._regression import Ridge, SharedEquations, Terms, aligned
from ._sources import SourceErrors
from ._state import Move, gathered, mapped


@dataclass
class MarginState:
    """What each margin has learnt for itself. Every array in it ends in the axis of the margins."""

    history: History
    monitor: Monitor
    #: By regression, each margin's own normal equations. See ``Ridge.blank_own`` for their shape.
    equations: dict[str, Array]
    #: (n_half_lives, d) How much more each half-life has lost than their weighted average.
    regret: Array
    #: None unless the variable is skewed, as rain and rivers are.
    hedge: Hedge | None
    raw: RawState
    #: None until the user declares a change.
    declared: DeclaredChanges | None = None


@dataclass
class RecursionState:
    """The state of d margins that have the same distribution family, lower bound and transform.

    ``shared``, ``shape`` and ``record`` are learnt from all margins together. In a block of a field
    all three are None, because a sample of the field's places learns them for every block.

    The names of the fields, here and in the dataclasses that they hold, are in users' model files.
    """

    variable: Variable
    #: (d,) Each margin's cap in the data's units, or infinity. It is None if no margin has a cap.
    caps: Array | None
    options: Options
    network: Network
    state: MarginState
    #: By regression, the names of the predictors for which the stored equations were made.
    terms: dict[str, Terms]
    #: By regression, the normal equations of the shared coefficients.
    shared: dict[str, SharedEquations] | None
    pending: Pending = field(default_factory=Pending.blank)
    #: The number of runs that have been issued to be learnt from, verified or not.
    n_runs: int = 0
    #: The counts behind the learnt shape of the distributions; None until the first case.
    shape: Shape | None = None
    #: How the errors of the source models compare; None unless several are blended.
    record: SourceErrors | None = None

    @classmethod
    def start(
        cls, variable: Variable, caps: Array | None, options: Options, network: Network
    ) -> Self:
        """A recursion that has learnt nothing."""
        d = len(network.leads)
        has_curve = variable.has_curve and not network.isolated
        state = MarginState(
            history=History.blank(d, options.n_covariates),
            monitor=Monitor.blank(d),
            equations={},
            regret=np.zeros((len(options.half_lives), d)),
            hedge=Hedge(*np.zeros((2, d))) if variable.skewed else None,
            raw=RawState(Curve.blank(d) if has_curve else None),
        )
        new = cls(variable, caps, options, network, state, terms={}, shared={})
        new._add_regressions()
        new._add_sources()
        return new

    @cached_property
    def ridges(self) -> dict[str, Ridge]:
        """The regressions on the current tables of predictors, by name. They are not stored."""
        several_leads = bool(self.network.leads.any())
        return make_ridges(self.variable, self.options, self._n_linear_covariates, several_leads)

    @property
    def _n_linear_covariates(self) -> int:
        """How many covariates enter the regression "location". Gated ones enter "informed"."""
        return 0 if self.options.gated else self.options.n_covariates

    @property
    def started(self) -> Array:
        """Whether each margin (d,) has had a forecast, or has enough observations for one."""
        return self.state.history.started | (self.state.history.count >= MIN_OBSERVATIONS)

    def fork(self) -> Self:
        """A working copy, which may be changed without any effect on this recursion.

        ``state`` is copied, and the other fields are only ever replaced as a whole. The copy is in
        double precision, apart from the margins' own equations. It is also brought up to date with
        any predictors and source models that have been added.
        """
        new = replace(self, state=mapped(_double, self.state))
        new.pending = replace(new.pending, numbers=new.pending.numbers.astype(float, copy=False))
        new._add_regressions()
        new._add_sources()
        for name, ridge in new.ridges.items():
            new.state.equations[name] = new.state.equations[name].astype(np.float32)
            if new.terms[name] != ridge.terms:
                new._adopt_predictors(name, ridge)
        return new

    def in_single_precision(self) -> Self:
        """A copy of half the size. The blocks of a field are kept in this form between runs."""
        pending = replace(
            self.pending,
            numbers=mapped(_single, self.pending.numbers),
            tables=mapped(_single, self.pending.tables),
        )
        return replace(self, state=mapped(_single, self.state), pending=pending)

    def inherit(self, sources: Sequence[Self], moves: Sequence[Move]) -> None:
        """Take over the past of margins from other recursions, after margins have been regrouped.

        Each of the ``moves`` says which margins come from the corresponding source. What the
        margins share is taken from the first source.
        """
        d, first = len(self.network.leads), sources[0]
        self.state = gathered([source.state for source in sources], moves, d)
        pending = Pending.joined([s.pending.moved(m) for s, m in zip(sources, moves, strict=True)])
        self.pending = pending.take(pending.time.argsort(kind="stable"))
        self.terms, self.shared, self.n_runs = first.terms, first.shared, first.n_runs
        self.shape, self.record = first.shape, first.record
        self._add_sources()

    def declaring(self, group: Array, since: Array) -> Self:
        """A copy that expects a new bias in the margins whose ``group`` (d,) is above 0.

        See :class:`DeclaredChanges` for the meaning of ``group`` and ``since``.
        """
        new, changed = self.fork(), group > 0
        old = new.state.declared or DeclaredChanges(*np.zeros((3, len(group))))
        new.state.declared = DeclaredChanges(
            group=np.where(changed, group, old.group),
            since=np.where(changed, since, old.since),
            cases=np.where(changed, 0, old.cases),
        )
        return new

    def _add_regressions(self) -> None:
        """Give blank equations to each regression that has none."""
        for name, ridge in self.ridges.items():
            if name not in self.terms:
                self.state.equations[name] = ridge.blank_own(len(self.network.leads))
                self.terms = self.terms | {name: ridge.terms}
                if self.shared is not None:
                    self.shared = self.shared | {name: ridge.blank_shared()}

    def _add_sources(self) -> None:
        """Widen the state of the blend, so that it covers every source model and lead time."""
        if self.options.blends:
            state, n = self.state, self.options.n_groups
            state.raw, record = with_sources(state.raw, self.record, n, state.history, self.network)
            self.record = None if self.shared is None else record
            self.pending = self.pending.padded(SLOT_TABLES, 2 * n)

    def _adopt_predictors(self, name: str, ridge: Ridge) -> None:
        """Rearrange a regression's equations and pending cases for a changed list of predictors.

        Predictors are matched by name. A new one counts as having been 0 in all earlier cases.
        """
        old, self.terms = self.terms[name], self.terms | {name: ridge.terms}
        self.state.equations[name] = ridge.adopt_own(self.state.equations[name], old)
        if self.shared is not None:
            self.shared = self.shared | {name: ridge.adopt_shared(self.shared[name], old)}
        if name in (tables := self.pending.tables):
            design = aligned(tables[name], old.names, ridge.terms.names)
            if ridge.terms.own:  # If the regression had no own coefficients, it kept no rest.
                tables = {f"{name} rest": np.zeros((len(ridge.decay), design.shape[-1]))} | tables
            self.pending = replace(self.pending, tables=tables | {name: design})


def _double(values: Array) -> Array:
    """A copy, in double precision if the values are floats."""
    return values.astype(float if values.dtype.kind == "f" else values.dtype)


def _single(values: Array) -> Array:
    return values.astype(np.float32) if values.dtype == float else values
