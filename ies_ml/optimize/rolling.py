"""The one loop of plan, settle and roll forward, which keeps a policy apart from the simulator that scores it.

Only the simulator knows what happens. A policy gets what is known at a gate and commits to a plan. At every step it
then gets what can be seen, and gives an order. A gate may close while an earlier plan is still being carried out.
"""

from collections import deque
from collections.abc import Sequence
from typing import Protocol, TypeVar

_Known = TypeVar("_Known")
_Plan = TypeVar("_Plan")
_Seen = TypeVar("_Seen")
_Order = TypeVar("_Order")
_Known_contra = TypeVar("_Known_contra", contravariant=True)
_Plan_co = TypeVar("_Plan_co", covariant=True)
_Seen_contra = TypeVar("_Seen_contra", contravariant=True)
_Order_co = TypeVar("_Order_co", covariant=True)
_Known_co = TypeVar("_Known_co", covariant=True)
_Plan_contra = TypeVar("_Plan_contra", contravariant=True)
_Seen_co = TypeVar("_Seen_co", covariant=True)
_Order_contra = TypeVar("_Order_contra", contravariant=True)


class Policy(Protocol[_Known_contra, _Plan_co, _Seen_contra, _Order_co]):
    """What decides."""

    def commit(self, gate: _Known_contra, /) -> _Plan_co:
        """Make the plan that is due at a gate."""

    def act(self, moment: _Seen_contra, /) -> _Order_co:
        """Give the order that is due at a step."""


class Simulator(Protocol[_Known_co, _Plan_contra, _Seen_co, _Order_contra]):
    """What holds the outcomes and the state, and keeps the record.

    Attributes:
        steps: The steps to play.
        gates: For each plan, in order, the first step that has not ended when its gate closes.
    """

    steps: range
    gates: Sequence[int]

    def known_at(self, gate: int, /) -> _Known_co:
        """Return what is known at the gate of this number."""

    def accept(self, gate: int, plan: _Plan_contra, /) -> None:
        """Check a plan, and bind the plant to it."""

    def observe(self, step: int, /) -> _Seen_co:
        """Return what can be seen at a step."""

    def apply(self, step: int, order: _Order_contra, /) -> None:
        """Carry an order out as far as the plant can, and move the state on."""


def roll(policy: Policy[_Known, _Plan, _Seen, _Order], simulator: Simulator[_Known, _Plan, _Seen, _Order]) -> None:
    """Play every gate and step in the order of time. The record is left in the simulator."""
    waiting = deque(enumerate(simulator.gates))
    for step in simulator.steps:
        while waiting and waiting[0][1] <= step:
            gate, _ = waiting.popleft()
            simulator.accept(gate, policy.commit(simulator.known_at(gate)))
        simulator.apply(step, policy.act(simulator.observe(step)))
