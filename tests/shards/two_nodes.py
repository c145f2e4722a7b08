"""Run by test_ray.py in namespaces of its own: starts two Ray nodes, and runs the commands that it is given.

One node is killed under the first command.
"""

import inspect
import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

from user_files import wait_for

assert [name for _, name in socket.if_nameindex()] == ["lo"], "Ray listens on every interface"
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_MODE": "disabled"}

from ray.cluster_utils import Cluster  # noqa: E402

node = {"num_cpus": 1, "include_dashboard": False, "node_ip_address": "127.0.0.1"}
health = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
cluster = Cluster(**{key: False for key in inspect.signature(Cluster).parameters if key == "enable_token_auth"})
try:
    cluster.add_node(**node, _system_config=health)
    plain = dict(os.environ)
    os.environ |= {"TEST_HANG": "0", "TEST_MARK": str(Path("hung").absolute())}  # this node never ends a shard
    doomed = cluster.add_node(**node)
    # Only the command sees the user's files in `seen`; to the nodes, that folder is empty.
    script = 'mount --bind files seen && cd seen && exec "$@"'
    kswarm = ["unshare", "--mount", "sh", "-c", script, "sh", sys.executable, "-m", "kswarm_cli"]
    first, *later = ([*kswarm, *shlex.split(line), "--ray", cluster.address] for line in sys.argv[1:])
    process = subprocess.Popen(first, env=plain)
    wait_for(lambda: any(Path().glob("hung*")), process)
    cluster.remove_node(doomed, allow_graceful=False)
    sys.exit(max(process.wait(), *(subprocess.call(command, env=plain) for command in later), key=abs))
finally:
    cluster.shutdown()
