"""What learns: datasets, imitation, PPO and the policies that ship trained. Only `training` needs torch."""

import kswarm_env  # noqa: F401 (it keeps the old paths of this package's modules importing)
