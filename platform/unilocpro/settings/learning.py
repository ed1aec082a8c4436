"""Settings of the learned methods. The defaults are our recipe; `learning.methods` has the paper's."""

from typing import Annotated, Literal

from pydantic import Field

from unilocpro.settings.base import Settings
from unilocpro.settings.simulation import Twin

Rule = Literal["flag", "flag-and-map", "conservative", "learned"]
Weight = Annotated[float, Field(ge=0)]


class Identification(Settings):
    rule: Rule | Literal["switch"] = Field(
        "flag-and-map",
        description="How a sample is judged to have a line of sight. Choose `learned` to ignore flags that "
        "you do not trust.",
    )
    accuracy: float = Field(
        1.0,
        ge=0.5,
        le=1,
        description="How often the LoS flag is right (the paper's p_I). A simulation spoils its flags to "
        "this accuracy, and the rule `switch` reads it.",
    )
    switch_below: float = Field(
        0.76,
        ge=0.5,
        le=1,
        description="The rule `switch` ignores flags whose accuracy is below this. The default is the "
        "paper's, and only studies of that rule change it.",
    )

    @property
    def chosen_rule(self) -> Rule:
        if self.rule == "switch":
            return "conservative" if self.accuracy < self.switch_below else "flag-and-map"
        return self.rule


class Dissimilarity(Settings):
    metric: str = Field(
        "fused",
        description="How the distance between two samples is guessed from their CSI. Change it to compare "
        "with the literature.",
    )
    cutoff_m: float = Field(
        20.0,
        gt=0,
        description="GOSPA pairs two samples' paths only if their virtual positions are closer than this "
        "(the paper's ζ). Raise it if samples lie far apart.",
    )
    neighbours: int = Field(
        12,
        ge=1,
        description="Long distances are added up along chains in which each sample is linked to this many "
        "others (k). Raise it if the chart tears, and lower it if it takes short cuts.",
    )
    path_decay_per_m: float = Field(
        0.1,
        ge=0,
        description="How fast a path's weight in the Wasserstein distance falls with its length (the "
        "paper's κ). Raise it to trust only the earliest paths.",
    )
    fusion_decay_per_m: float = Field(
        0.005,
        ge=0,
        description="How fast the fused dissimilarity turns from GOSPA to Wasserstein as samples get "
        "further apart (the paper's ϑ). Raise it if far parts of the chart are misplaced.",
    )
    fusion_threshold_m: float = Field(
        10.0,
        ge=0,
        description="Below this distance the fused dissimilarity is GOSPA's alone (the paper's d_thre). "
        "Raise it where Wasserstein blurs near neighbours.",
    )


class Features(Settings):
    kind: Literal["path-set", "angle-delay"] = Field(
        "path-set",
        description="What the network is given: the estimated paths, or the paper's picture of the CSI in "
        "angle and delay. The latter is for reproducing the paper.",
    )
    scales_m: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        (10.0, 30.0),
        min_length=1,
        description="The lengths over which path-set features vary. Short ones resolve finer detail, and "
        "need more samples or better labels.",
    )
    waves_per_scale: int = Field(
        128,
        ge=1,
        le=4096,
        description="How many random waves make the path-set features at each scale. A large site can need "
        "more, which is slower.",
    )
    dropout: float = Field(
        0.1,
        ge=0,
        lt=1,
        description="The share of the features that is hidden at each step. Raise it if training samples "
        "are placed much better than new ones.",
    )
    phase_weight: Weight = Field(
        0.16,
        description="Angle-delay features without dropout have their phases multiplied by this. The default"
        " turns radians into cycles; at 1 the network learns its samples by heart.",
    )
    directions: int = Field(
        512,
        ge=1,
        description="Angle-delay features without dropout are reduced to this many principal components. "
        "More are slower, and seldom better.",
    )


class Loss(Settings):
    charting_weight: Weight = Field(
        1.0,
        description="Multiplies the pairwise loss and both triplet losses (the paper's ω_C-CC). Raise it to"
        " trust the samples more and the map less.",
    )
    pairwise_weight: Weight = Field(
        4.0,
        description="How firmly distances between estimates follow the dissimilarity (ω_PWD). Lower it if "
        "the chart is smooth but stretched.",
    )
    triplet_weight: Weight = Field(
        5.0,
        description="How firmly samples that are close in time must be closer in space than others (ω_Tri)."
        " Lower it if the timestamps are unreliable.",
    )
    dissimilarity_triplet_weight: Weight = Field(
        0.0,
        description="The same for samples that are close by the dissimilarity. Try it on data without "
        "timestamps.",
    )
    los_weight: Weight = Field(
        2.0,
        description="How firmly the network agrees with geometry on LoS samples (ω_LoS). Lower it if "
        "geometry is noisy, and raise it if the chart drifts off its anchors.",
    )
    transport_weight: Weight = Field(
        3.0, description="How firmly NLoS estimates are held to the map (ω_OT). Lower it if the map is poor."
    )
    speed_weight: Weight = Field(
        15.0,
        description="How firmly steps along a walk keep to the speeds that were seen in line of sight. Set "
        "it to 0 if users move quite differently out of sight.",
    )
    pairwise_reach_m: float | None = Field(
        10.0,
        gt=0,
        description="Pairs that are further apart than this count less, because far dissimilarities are "
        "biased. Null gives the paper's loss over all pairs.",
    )
    squared_errors: bool = Field(
        False,
        description="Square the distance to anchors and labels, as the paper does. Wrong labels then pull "
        "much harder, so use it only to reproduce the paper.",
    )
    triplet_margin_m: float = Field(
        0.1,
        ge=0,
        description="In a triplet, the far sample must be at least this much further away than the near one"
        " (the paper's γ). Raise it if a chart from triplets alone collapses.",
    )
    triplet_near_m: float = Field(
        10.0,
        gt=0,
        description="A triplet's near sample is at most this far along the walk (the paper's T_L times the "
        "speed, or d_L). Keep it above a few steps.",
    )
    triplet_far_m: float = Field(
        50.0,
        gt=0,
        description="Its far sample is at most this far along the walk (T_U times the speed, or d_U). Lower"
        " it if walks soon turn back.",
    )


class Transport(Settings):
    detours: bool = Field(
        True,
        description="Hold each NLoS sample to the ways round the buildings that match its paths, in training and "
        "in locating. With false they are spread evenly, as in the paper, which suits only evenly spread users.",
    )
    grid_spacing_m: float = Field(
        2.0,
        gt=0,
        description="The spacing of the grid of places onto which NLoS estimates are moved (the paper's "
        "Δ_d). Raise it for a large site: halving it takes four times the work.",
    )
    sharpness_per_m: float = Field(
        2 / 3,
        gt=0,
        description="An estimate is shared among grid points with the weights exp(-ε · distance), and this "
        "is ε. Lower it if training is unsteady.",
    )
    iterations: int = Field(
        4,
        ge=1,
        le=1000,
        description="Sinkhorn iterations in each training step, without detours. They carry on from the "
        "last step, so raise it only for a short training.",
    )
    differentiate_iterations: bool = Field(
        False,
        description="Take the gradient through the Sinkhorn iterations, as the paper does. It is slower and"
        " no more accurate, so use it only to reproduce the paper.",
    )


class Training(Settings):
    layers: tuple[Annotated[int, Field(ge=1, le=8192)], ...] = Field(
        (256, 128, 64),
        min_length=1,
        description="The widths of the network's hidden layers. Try wider ones on a large site with many "
        "samples.",
    )
    steps: int = Field(
        400,
        ge=1,
        description="Training steps on the method's own losses. Raise it if the report's loss curves still "
        "fall at their end.",
    )
    warm_up_steps: int = Field(
        60,
        ge=0,
        description="Steps on rough positions that come first, and keep the chart from folding. Set it to 0"
        " only to study a random start.",
    )
    learning_rate: float = Field(
        5e-3,
        gt=0,
        le=1,
        description="Adam's first step size, which then decays to a hundredth. Lower it if training "
        "diverges.",
    )
    weight_decay: float | None = Field(
        None,
        ge=0,
        le=10,
        description="Shrinks the hidden weights by this much for each unit of learning rate, which irons "
        "out folds. Null is 1 for `unilocpro` on a large set, and otherwise 0.",
    )
    max_samples: int = Field(
        4000,
        ge=100,
        le=10_000,
        description="A larger set is trained in batches of half this, and the twin takes this many of it. "
        "Memory grows with its square, so lower it on a small machine.",
    )
    checkpoint_every: int = Field(
        100,
        ge=1,
        description="Steps between the checkpoints from which training resumes. Lower it for a finer curve "
        "of error against time, or for earlier stops in a sweep.",
    )


class Recipe(Settings):
    """The part of a pipeline that training reads."""

    seed: int = 0
    features: Features = Features()
    loss: Loss = Loss()
    transport: Transport = Transport()
    training: Training = Training()
    twin: Twin = Twin()
