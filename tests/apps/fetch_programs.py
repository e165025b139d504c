"""Installs conda-forge's builds, without the packages that they name, in the directory that it is given."""

import asyncio
import os
import sys

from rattler import Gateway, install

SHA256_BY_BUILD = {
    "gitea ==1.25.5 h6950dcc_0": "cc3c56f4561c7ca362adb860708c3b686ff3ecaa31d70242cd59a77dd6c820ec",
    "opentofu ==1.11.5 ha770c72_0": "e960bb0f76a530a78c50a36f9e4cbfc69c64dcf2162382a1d250afa7f8dca27b",
    "seaweedfs ==4.18 hfc2019e_0": "9267bfd6eaa3b3c0fd8278f28cca98b8f63c8593b1ab02b309aad26043445288",
    "terraform-provider-openstack ==1.31.0 h520bb56_2": (
        "f27db8610974798cd77489e802f34a9e2495e7be6687e0deeba6570084271c99"
    ),
}


async def fetch(prefix):
    cache = os.path.join(prefix, "cache")
    [found] = await Gateway(cache).query(
        ["conda-forge"], ["linux-64"], list(SHA256_BY_BUILD), recursive=False
    )
    by_sha256 = {record.sha256.hex(): record for record in found}
    pinned = [by_sha256[sha256] for sha256 in SHA256_BY_BUILD.values()]
    await install(pinned, prefix, cache_dir=cache, show_progress=False)


asyncio.run(fetch(os.path.abspath(sys.argv[1])))
