"""The choices that the methods leave open."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    # False: every sample is used and no cell is masked; doubts are still flagged.
    qc: bool = True
    slack_speed_m_s: float = 0.3
    # The least share of the received pings that a cell must keep, and of the due pings that must be received.
    min_coverage: float = 0.5
    # Rms change of attitude in a window past which the instrument's motion would pass for turbulence.
    max_motion_deg: float = 3.0
    # The noise deviation of one ping along a beam; used where no spectrum has shown a floor yet.
    noise_m_s: float | None = None
    # False where the data were averaged or transformed so that they hold no true variances.
    turbulence: bool = True

    @property
    def min_share(self) -> float:
        return self.min_coverage if self.qc else 0.0
