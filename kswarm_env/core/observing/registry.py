"""The observations and blocks that a scenario can name. Other packages add theirs as entry points."""

from collections.abc import Callable
from typing import Any

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.observing.boxes import Boxes
from kswarm_env.core.observing.compact import Compact
from kswarm_env.core.observing.encoder import Encoder, Raw
from kswarm_env.core.observing.goal_velocity import GoalVelocity
from kswarm_env.core.observing.motion import Motion
from kswarm_env.core.observing.rays import Rays
from kswarm_env.core.perception.view import View
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.inputs.plugins import construct, import_attribute, name_of_code, registered
from kswarm_env.inputs.settings import parse_spec
from kswarm_env.scenario.schema import OBSERVATIONS

ENCODERS: dict[str, type[Encoder]] = {"raw": Raw, "compact": Compact}
BLOCKS: dict[str, type[Block]] = {
    "motion": Motion,
    "rays": Rays,
    "boxes": Boxes,
    "goal_velocity": GoalVelocity,
}


def find_encoder(observation: str) -> type[Encoder]:
    """Return the class that writes an observation. One that needs forecasts is in a package above this one."""
    if observation not in OBSERVATIONS:
        raise unknown("observation", observation, OBSERVATIONS)
    if observation not in ENCODERS | registered("kswarm.observations"):
        raise KSwarmError(f"the observation {observation} is not registered; install kswarm again")
    return ENCODERS.get(observation) or registered("kswarm.observations")[observation].load()


def block_names() -> list[str]:
    """Return the names of kswarm's blocks and of other packages'."""
    return [*BLOCKS, *sorted(registered("kswarm.blocks").keys() - BLOCKS.keys())]


def find_block(name: str) -> Any:
    """Return the class or function that a name or `module:attr` stands for."""
    if name in block_names():
        return BLOCKS.get(name) or registered("kswarm.blocks")[name].load()
    if ":" in name:
        return import_attribute(name)
    raise unknown("observation block", name, block_names())


def make_block(block: Any, briefing: Briefing) -> Callable[[View], Any]:
    """Return a block ready for a batch. Text may end in settings, as in `"rays,count=16"`."""
    name, settings = parse_spec(block) if isinstance(block, str) else (name_of_code(block), {})
    found = find_block(name) if isinstance(block, str) else block
    if isinstance(found, type) and issubclass(found, Block):
        return construct(found, f"block {name}", briefing, settings)
    if isinstance(found, type) or not callable(found):
        raise KSwarmError(f"{name} is neither a kswarm_env.Block subclass nor a function of a View")
    if settings:
        raise KSwarmError(f"{name} takes no settings, but was given {', '.join(settings)}")
    return found
