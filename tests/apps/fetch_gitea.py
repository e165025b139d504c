"""Installs conda-forge's build of Gitea, without the packages that it names, in the directory that it is given."""

import asyncio
import os
import sys

from rattler import Gateway, install

BUILD = "gitea ==1.25.5 h6950dcc_0"
SHA256 = "cc3c56f4561c7ca362adb860708c3b686ff3ecaa31d70242cd59a77dd6c820ec"


async def fetch(prefix):
    cache = os.path.join(prefix, "cache")
    [found] = await Gateway(cache).query(["conda-forge"], ["linux-64"], [BUILD], recursive=False)
    pinned = next(record for record in found if record.sha256.hex() == SHA256)
    await install([pinned], prefix, cache_dir=cache, show_progress=False)


asyncio.run(fetch(os.path.abspath(sys.argv[1])))
