"""What models of release 0.2.0 hold of a detector that is no longer used."""


class Jumps:
    """It only lets those models open."""
