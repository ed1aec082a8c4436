"""Settings of the learned methods. The defaults are our recipe; `learning.methods` has the paper's."""

from typing import Annotated, Literal

from pydantic import Field

from unilocpro.settings.base import Settings
from unilocpro.settings.simulation import Twin

Rule = Literal["flag", "flag-and-map", "conservative", "learned"]
Weight = Annotated[float, Field(ge=0)]


class Identification(Settings):
    rule: Rule | Literal["switch"] = "flag-and-map"
    accuracy: float = Field(1.0, ge=0.5, le=1, description="The paper's p_I, of the LoS flag.")
    switch_below: float = Field(
        0.76, ge=0.5, le=1, description="The p_I under which `switch` is conservative."
    )

    @property
    def chosen_rule(self) -> Rule:
        if self.rule == "switch":
            return "conservative" if self.accuracy < self.switch_below else "flag-and-map"
        return self.rule


class Dissimilarity(Settings):
    metric: str = "fused"
    cutoff_m: float = Field(20.0, gt=0, description="ζ, GOSPA's cut-off.")
    neighbours: int = Field(12, ge=1, description="k, of the graph under the geodesic.")
    path_decay_per_m: float = Field(0.1, ge=0, description="κ, for each metre of path length.")
    fusion_decay_per_m: float = Field(0.005, ge=0, description="ϑ.")
    fusion_threshold_m: float = Field(10.0, ge=0, description="d_thre.")


class Features(Settings):
    kind: Literal["path-set", "angle-delay"] = "path-set"
    scales_m: tuple[Annotated[float, Field(gt=0)], ...] = Field((10.0, 30.0), min_length=1)
    waves_per_scale: int = Field(128, ge=1, le=4096)
    dropout: float = Field(0.1, ge=0, lt=1)
    phase_weight: Weight = 0.16
    directions: int = Field(512, ge=1)


class Loss(Settings):
    charting_weight: Weight = Field(1.0, description="ω_C-CC, which multiplies the next three.")
    pairwise_weight: Weight = Field(4.0, description="ω_PWD.")
    triplet_weight: Weight = Field(5.0, description="ω_Tri, for triplets from timestamps.")
    dissimilarity_triplet_weight: Weight = Field(
        0.0, description="ω_Tri, for triplets from the dissimilarity."
    )
    los_weight: Weight = Field(2.0, description="ω_LoS.")
    transport_weight: Weight = Field(3.0, description="ω_OT.")
    speed_weight: Weight = Field(15.0, description="Of the speed limit between samples close in time.")
    pairwise_reach_m: float | None = Field(
        10.0,
        gt=0,
        description="Pairs count less beyond this, and the scale is free; null for the paper's loss.",
    )
    squared_errors: bool = Field(
        False, description="Square the distance to anchors and labels, as the paper does."
    )
    triplet_margin_m: float = Field(0.1, ge=0, description="γ.")
    triplet_near_m: float = Field(10.0, gt=0, description="T_L times the speed, or d_L.")
    triplet_far_m: float = Field(50.0, gt=0, description="T_U times the speed, or d_U.")


class Transport(Settings):
    detours: bool = Field(
        True, description="Hold samples to the ways round the buildings; false for the paper's even spread."
    )
    grid_spacing_m: float = Field(2.0, gt=0, description="Δ_d, of the target grid.")
    sharpness_per_m: float = Field(2 / 3, gt=0, description="ε: the kernel is exp(-ε · cost).")
    iterations: int = Field(4, ge=1, le=1000, description="Sinkhorn iterations in each training step.")
    differentiate_iterations: bool = Field(
        False, description="Otherwise the plan is held fixed for the gradient."
    )


class Training(Settings):
    layers: tuple[Annotated[int, Field(ge=1, le=8192)], ...] = Field((256, 128, 64), min_length=1)
    steps: int = Field(400, ge=1)
    warm_up_steps: int = Field(60, ge=0, description="Steps on rough labels before the method's own losses.")
    learning_rate: float = Field(5e-3, gt=0, le=1)
    weight_decay: float | None = Field(
        None, ge=0, le=10, description="Of the hidden layers, for each unit of learning rate; null to choose."
    )
    max_samples: int = Field(4000, ge=100, le=10_000, description="Larger sets go in batches of half this.")
    checkpoint_every: int = Field(100, ge=1, description="Steps.")


class Recipe(Settings):
    """The part of a pipeline that training reads."""

    seed: int = 0
    features: Features = Features()
    loss: Loss = Loss()
    transport: Transport = Transport()
    training: Training = Training()
    twin: Twin = Twin()
