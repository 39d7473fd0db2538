"""Which of several controllers an agent obeys."""

from dataclasses import dataclass


@dataclass
class Fence:
    """Each leader marks its commands with its term. The highest so far shuts out all lower ones."""

    leader: int = 0
    """The index of the controller that gets the reports."""
    term: int = 0

    def admit(self, controller: int, term: int) -> bool:
        if term > self.term:
            self.leader, self.term = controller, term
        return (controller, term) == (self.leader, self.term)
