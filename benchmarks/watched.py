"""Run a command with --monitor, and ask for what an open page would, until it ends."""

import json
import re
import subprocess
import sys
import urllib.request
from contextlib import suppress

if __name__ == "__main__":
    with subprocess.Popen([*sys.argv[1:], "--monitor"], stderr=subprocess.PIPE, text=True) as run:
        assert run.stderr is not None
        url = re.findall(r"http://\S+", run.stderr.readline())[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError):
            direct.open(url).read()
            state = url.replace("/?", "/state?") + "&page=&wait="
            while not json.load(direct.open(state))["ended"]:
                pass
    sys.exit(run.returncode)
