"""The controller's answer to a change of its operators, switches or links."""

from itertools import pairwise

from global_ctl.errors import InputError
from global_ctl.model import Arc
from global_ctl.phrases import listed
from global_ctl.service.config import Members
from global_ctl.service.controller import Controller
from global_ctl.service.membership import Membership


def change_members(controller: Controller, membership: Membership, members: Members) -> str | None:
    """Make the change, or else return what it must wait for. Raises `InputError`."""
    now = membership.config.members
    if members == now:
        return None
    if members.generation != now.generation + 1:
        raise InputError("someone else has just changed the service; try again")
    if not members.operators:
        raise InputError("the last operator cannot be revoked; add another first")
    gone = membership.network.capacity.keys() - members.network.build().capacity.keys()
    if gone and (obstacle := _obstacle(controller, gone)):
        return obstacle
    membership.change(members)
    return None


def _obstacle(controller: Controller, gone: set[Arc]) -> str | None:
    if controller.queue:
        return f"update {controller.queue[0]} has not ended"
    state = controller.view.state()
    users = [
        flow.id
        for flow in state.flows
        if any(not gone.isdisjoint(pairwise(route.path)) for route in flow.old + flow.new)
    ]
    if state.policy and any(arc in gone for arc, _ in state.policy.record.load):
        users.append("the policy")
    if users:
        raise InputError(f"it carries {listed(users)}; drain it first")
    ends = {switch for switch, _ in gone}
    lingering = (switch for entry in (state.retired or {}).values() for switch, _ in entry.until)
    return None if ends.isdisjoint(lingering) else "retired rules still linger beside it"
