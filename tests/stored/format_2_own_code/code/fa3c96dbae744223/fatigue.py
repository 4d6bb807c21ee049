import simstudy
from tiring import RATE


class Fatigue(simstudy.ChainModel):
    def success(self, now, previous):
        return now.success * RATE ** (previous.arm > 0)
