"""What a user can set. Importing this needs no PyTorch."""

from dataclasses import dataclass
from numbers import Real

from mmpad_plugin._support.checks import check_choice, check_whole

PATCH = 10


@dataclass(frozen=True)
class Settings:
    """The settings of `run_CCG_MSD`, checked. `docs/ccg-msd.md` describes each."""

    win_size: int = 100
    use_channel_view: bool = True
    use_graph: bool = True
    use_spectral: bool = True
    use_patch_view: bool = False
    use_temp_view: bool = False
    steps: int = 80
    batch_size: int = 8
    lr: float = 1e-3
    scaling: str = "own"
    stride: int = 25
    projection: str = "max"
    smoothing: int = 101
    seed: int = 2024
    device: str | None = None
    verbose: bool = True

    def __post_init__(self) -> None:
        check_whole("win_size", self.win_size, 2 * PATCH)
        for name in ("steps", "batch_size", "stride", "smoothing"):
            check_whole(name, getattr(self, name), 1)
        check_whole("seed", self.seed, 0)
        check_choice("scaling", self.scaling, ("own", "training"))
        check_choice("projection", self.projection, ("mean", "max", "last"))
        if not (isinstance(self.lr, Real) and 0 < self.lr < 1):
            raise ValueError(f"lr must be a number between 0 and 1; got {self.lr!r}.")
        if self.stride > self.win_size:
            raise ValueError(
                f"A stride of {self.stride} would skip rows between windows of {self.win_size}."
            )
        for name, value in vars(self).items():
            if name.startswith("use_") and value not in (True, False):
                raise ValueError(f"{name} must be True or False; got {value!r}.")
        if not (self.use_channel_view or self.use_patch_view or self.use_temp_view):
            raise ValueError(
                "Switch on at least one of use_channel_view, use_patch_view and use_temp_view."
            )
