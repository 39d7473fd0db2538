"""The simulated service with a standby: each fault of the controller is a change of leader."""

from collections import Counter, defaultdict

from global_ctl.drivers.run import CONTROLLER
from global_ctl.service.storage.replicated import DeposedError, ReplicatedStore
from local_agent.runtime.fence import Fence
from tests.simulation.service import ServiceSimulation

_DEPOSED_POLLS = 8


class _GuardedLog:
    """One leader's hold on the shared entries, as etcd gives it."""

    def __init__(self, world):
        self._world, self._term = world, world.term

    def read(self):
        entries = self._world.entries
        return entries[max((n for n, x in enumerate(entries) if x.snapshot), default=0) :]

    def append(self, entry):
        if self._world.term != self._term:
            raise DeposedError
        self._world.entries.append(entry)


class FailoverSimulation(ServiceSimulation):
    """A leader that fails is only paused, with its unsent commands. Some time after the next has
    taken over, it sends them and carries on, knowing nothing of its lease."""

    def __init__(self, *args, tally=None, wakes_after_ms=None, **keys):
        self._wakes_after_ms = wakes_after_ms
        self.term, self.entries = 0, []
        self.tally = Counter() if tally is None else tally
        self._fences, self.unsent, self._paused = {}, defaultdict(list), None
        super().__init__(*args, **keys)

    def _open_store(self):
        self.term += 1
        if self._paused:
            delay_ms = self._random.uniform(0, self._random.choice((20, 300, 3000)))
            self.after(self._wakes_after_ms or delay_ms, self._resume, *self._paused)
        return ReplicatedStore(_GuardedLog(self))

    def crash_controller(self):
        if self._controller:
            self._paused = self._controller, self.term, self.unsent
        self._controller, self.unsent = None, defaultdict(list)
        self._connections.clear()

    def start_agent(self, name):
        if name not in self.sessions:
            self._fences[name] = Fence()
        super().start_agent(name)

    def reconnect(self, name):
        self.unsent.pop(name, None)
        super().reconnect(name)

    def _resume(self, controller, term, unsent):
        for name, commands in unsent.items():
            for data in commands:
                self._stale_command(name, term, data)
        self._poll_deposed(controller, term, _DEPOSED_POLLS)

    def _poll_deposed(self, controller, term, polls):
        try:
            for name, data in controller.poll(self.now):
                self._stale_command(name, term, data)
        except DeposedError:
            self.tally["writes refused"] += 1
            polls = 0
        if polls:
            self.after(1000, self._poll_deposed, controller, term, polls - 1)
        else:
            controller.store.close()

    def _stale_command(self, name, term, data):
        if name not in self.sessions:
            return
        if self._fences[name].admit(term % 2, term):
            self.sessions[name].on_command(data, self.now)
            self._woken[name] = None
        else:
            self.tally["commands ignored"] += 1

    def _send_control(self, sender, receiver, data):
        if sender == CONTROLLER and receiver in self._connections:
            self.unsent[receiver].append(data)
        if sender == CONTROLLER or not data or self._fences[sender].term == self.term:
            super()._send_control(sender, receiver, data)

    def _control(self, sender, receiver, connection, data):
        if receiver and self._connections.get(receiver) == connection:
            self.unsent[receiver].pop(0)
            assert self._fences[receiver].admit(self.term % 2, self.term)
        super()._control(sender, receiver, connection, data)
