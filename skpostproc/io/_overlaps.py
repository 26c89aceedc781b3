"""What happens when two rows or files give a value for the same place."""


class Conflict(ValueError):
    """They differ in this ``share`` of what both have. Two weather models differ nearly always."""

    def __init__(self, message: str, share: float = 0.0) -> None:
        super().__init__(message)
        self.share = share
