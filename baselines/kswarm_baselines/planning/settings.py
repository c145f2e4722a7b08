"""The planners' settings, and the sets of defaults that have names."""

from typing import Any

from pydantic import Field

from kswarm_env.inputs.settings import Settings

MAX_STAGES = 100


class RiskSettings(Settings):
    """How planners and the shield forecast and weigh a risk.

    Lengths are in UAV radii, so that the defaults suit any scale. Costs are in seconds of flight.
    """

    predictor: Any = "koopman"  # or "true-future", an upper bound
    margin: float = Field(0.1, ge=0, le=100)  # δ
    error_margin: float = Field(0.5, ge=0, le=100)  # δ grows by this many times the predictor's recent error ...
    max_error_margin: float = Field(0.4, ge=0, le=100)  # ... up to this
    comfort: float = Field(0.5, gt=0, le=100)  # a band outside the polytope that costs a little
    error_comfort: float = Field(1.5, ge=0, le=100)  # it grows likewise
    max_error_comfort: float = Field(2.0, ge=0, le=100)
    comfort_cost: float = Field(3.0, ge=0, le=1e9)  # for a second on a facet
    violation_cost: float = Field(400.0, ge=0, le=1e9)  # for a second at a depth of one radius
    risk_fade: float = Field(0.05, gt=0, le=1)  # the discount: the share of both that is left at the horizon
    memory: float = Field(1.0, gt=0, le=100)  # s for which an obstacle that is not measured is still avoided
    staleness: float = Field(0.0, ge=0, le=100)  # of the gap to an obstacle; see `RefreshSchedule`
    change_of_mind: float = Field(1.0, ge=0, le=100)  # the error of an old plan, over the way flown since it was sent


class PlannerSettings(RiskSettings):
    """Those of a plan and its cost, in the same units."""

    stages: int = Field(10, ge=1, le=MAX_STAGES)
    stage_time: float = Field(0.4, gt=0, le=100)  # s; cut to the time it takes to fly 1.5 goal tolerances
    facets: int = Field(16, ge=4, le=64)  # around a polytope's equator
    running_share: float = Field(0.3, ge=0, le=1)  # of the cost that is the mean time to go, not the final one
    lag: bool = True  # plan with the vehicle's inertia, if it has any
    share_plans: bool = True  # without them, neighbours are taken to fly straight on
    calibrated: bool = False  # margins grow with the predictor's 90% radius, in place of its recent error
    plan_error: float = Field(0.0, ge=0, le=100)  # allowed for in any plan of a neighbour, however new
    latency: bool = False  # plan from where the commands that are under way will have taken the UAV
    silence: float = Field(0.0, ge=0, le=100)  # s for which a neighbour is still avoided once the link has forgotten it
    hedge: bool = False  # blend forecasts with a Kalman filter's, as far as those have lately done better
    threat_cost: float = Field(0.0, ge=0, le=1e9)  # the terminal cost of ending right in front of a body ...
    threat_stages: int = Field(5, ge=1, le=100)  # ... that gets there within this many stages


class ExpertSettings(PlannerSettings):
    """Those of the expert's search."""

    beam: int = Field(16, ge=1, le=1024)
    switch_cost: float = Field(0.02, ge=0, le=1e9)
    patience: float = Field(6.0, gt=0, le=1e9)  # s of deadlock before a detour
    lasting_speed: float = Field(1e6, ge=0, le=1e6)  # of v̄; no detour is made for an obstacle that is faster
    spacing: float = Field(0.45, ge=0, le=100)  # of a stage's flight; nodes that are nearer compete for one place
    keep_stages: int = Field(0, ge=0, le=100)  # a plan that is no riskier than when it was made is flown this long
    narrow_beam: int = Field(0, ge=0, le=1024)  # if above 0, the beam while the last plan's risk ...
    narrow_risk: float = Field(1.0, ge=0, le=1e9)  # ... is at most this
    safe_braking: bool = False  # fly only modes after which the UAV can still stop clear of walls and neighbours
    insistence: float = Field(1.0, gt=0, le=1)  # below 1 there are priorities, and a lower one weighs only this
    redraw: float = Field(8.0, gt=0, le=1e9)  # s for which a UAV is held fast before it draws a new priority
    keep_right: float = Field(0.0, ge=0, le=3.2)  # rad by which it aims aside, times the chance of a silent second
    pursuit: float = Field(0.0, ge=0, le=1e9)  # if above 0, it plans with its goal's velocity, and the gap weighs this
    impatience: float = Field(0.0, ge=0, le=100)  # obstacles weigh half once a UAV is 1 / this s behind
    edge_cost: float = Field(0.0, ge=0, le=1e9)  # for a second at a side of the arena, while an obstacle comes near


V2_DEFAULTS: dict[str, Any] = {
    "predictor": "koopman-learned",
    "calibrated": True,
    "margin": 0.05,
    "error_margin": 0.3,
    "comfort": 0.2,
    "error_comfort": 1.2,
    "comfort_cost": 7.0,
    "risk_fade": 0.03,
    "memory": 2.4,
    "lasting_speed": 0.1,
    "spacing": 0.8,
    "threat_cost": 12.0,
    "keep_stages": 2,
    "narrow_beam": 3,
    "staleness": 0.25,
    "plan_error": 0.25,
}
V3_DEFAULTS: dict[str, Any] = V2_DEFAULTS | {
    # What `smpc-v2` does not do.
    "hedge": True,
    "latency": True,
    "silence": 4.0,
    "keep_right": 1.3,
    "safe_braking": True,
    "insistence": 0.01,
    "pursuit": 2.5,
    "impatience": 0.13,
    "edge_cost": 3.0,
    # Other weights.
    "stages": 12,
    "beam": 24,
    "narrow_beam": 4,
    "narrow_risk": 1.3,
    "margin": 0.04,
    "error_margin": 0.15,
    "max_error_margin": 0.5,
    "max_error_comfort": 2.5,
    "comfort_cost": 9.0,
    "violation_cost": 200.0,
    "risk_fade": 0.09,
    "threat_cost": 17.0,
    "threat_stages": 9,
    "switch_cost": 0.015,
    "plan_error": 0.35,
}
V2_PLANNING = {key: value for key, value in V2_DEFAULTS.items() if key in PlannerSettings.model_fields}
