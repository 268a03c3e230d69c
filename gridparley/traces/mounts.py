"""Whether a journal lies on a file system that SQLite cannot rely on."""

import logging
import re
from pathlib import Path

MOUNTS = Path("/proc/self/mounts")  # Linux only
_NETWORK = re.compile(
    r"nfs\d?|cifs|smb\w*|9p|afs|ceph|lustre|gpfs|beegfs|panfs|glusterfs|gfs2|ocfs2|davfs|wekafs"
    r"|fuse\.(sshfs|glusterfs|ceph.*|rclone|s3fs|gcsfuse|juicefs|gvfsd-fuse)"
)


def warn_if_on_network(folder: Path) -> None:
    """Call with the folder that is to hold a journal."""
    try:
        lines = MOUNTS.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return
    place, kinds = folder.resolve(), {}
    for _, point, kind, *_ in (line.split(" ") for line in lines):  # a later mount hides an earlier
        kinds[Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point))] = kind
    mount = next((path for path in (place, *place.parents) if path in kinds), None)
    if mount and _NETWORK.fullmatch(kinds[mount]):
        logging.getLogger("gridparley").warning(
            "a journal is kept on %s, a network file system (%s). It can be damaged there if the "
            "link fails or another host opens it; a local disk is safer", mount, kinds[mount],
        )  # fmt: skip
