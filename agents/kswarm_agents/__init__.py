"""What learns: datasets, imitation, PPO and the policies that ship trained. Only `training` needs torch."""
