"""The ways in which a least-squares solve can end."""

from enum import Enum


class Termination(Enum):
    """Why a solve stopped. Each value is the text of ``termination`` in a result."""

    GRADIENT = "the gradient fell below its tolerance"
    REDUCTION = "χ² stopped falling"
    ACCURACY = "the gradient is within the accuracy of the Jacobian"
    NO_UNKNOWNS = "the problem is linear, and was solved directly"
    STEP_LIMIT = "the limit on the number of steps was reached"
    STALLED = "no step lowered χ², although the gradient is not small"
    SLOW = "χ² was falling too slowly to reach its minimum"
    UNSOLVABLE = "the forward problem could not be solved at any trial step"
    UNSETTLED = "the choice of points and mesh did not settle"
    NOT_RUN = "no solve was run"

    @property
    def converged(self) -> bool:
        """Whether the solve ended at a minimum."""
        return self.name in ("GRADIENT", "REDUCTION", "ACCURACY", "NO_UNKNOWNS")

    @property
    def doubts(self) -> list[str]:
        """The warning for a fit that ended this way; empty if it converged."""
        warning = (
            f"Not trusted: the fit did not converge: {self.value}. The values are those of its last step. "
            "Check that the model suits the data, and hold what you know well."
        )
        return [] if self.converged else [warning]
