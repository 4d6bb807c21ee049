"""The ways a fit can fail. The kernel reports one as its index in `REASONS`."""

NO_SUCCESS, NO_CONVERGENCE, SINGULAR = 1, 2, 3
REASONS = (None, "an arm has no success", "no convergence", "singular variance")


class FitFailure(ArithmeticError):
    """These data give no estimate, or none with a variance."""

    def __init__(self, code: int) -> None:
        super().__init__(REASONS[code])
        self.code = code
