"""From the ``loss`` argument of a function to a loss object."""

from robstat._kernels import LossSpec
from robstat._util import check_choice, check_number
from robstat.losses._base import Loss
from robstat.losses._families import FAMILIES, Absolute, Squared

SQUARED = Squared()


def family_of(loss: object, argument: str = "loss") -> type[Loss]:
    """The family that a name stands for."""
    if not isinstance(loss, str):
        raise TypeError(
            f"{argument} must be a name such as 'biweight', or an instance of a subclass of "
            f"robstat.losses.Loss such as Biweight(4.0); got {loss!r}."
        )
    check_choice(argument, loss.lower(), FAMILIES)
    return FAMILIES[loss.lower()]


def efficient_loss(loss: str | Loss, efficiency: float) -> Loss:
    """A loss object as it is, or a named one tuned to the efficiency."""
    check_number("efficiency", efficiency, 0, 1)
    if isinstance(loss, Loss):
        return loss
    family = family_of(loss)
    return family() if family in (Absolute, Squared) else family.for_efficiency(efficiency)


def bounded_loss(loss: str | Loss, breakdown: float, argument: str = "loss") -> Loss:
    """A loss for an M-scale: an object as it is, or a named one tuned to the breakdown point."""
    check_number("breakdown", breakdown, 0, 0.5, "(]")
    if not isinstance(loss, Loss):
        loss = family_of(loss, argument).for_breakdown(breakdown)
    require_compiled(loss, "An M-scale")
    return loss


def require_compiled(loss: Loss, purpose: str) -> LossSpec:
    """The kernels' form of a bounded loss."""
    if loss._spec is None:
        raise TypeError(
            f"{purpose} runs in compiled code, so it needs a built-in loss. A loss written in "
            f"Python, like {type(loss).__name__}, works in fit_m and m_location."
        )
    loss._require_bounded(purpose)
    return loss._spec
