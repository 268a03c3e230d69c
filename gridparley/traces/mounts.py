"""Whether a journal lies on a file system that SQLite cannot rely on."""

import re
from pathlib import Path

MOUNTS = Path("/proc/self/mounts")  # Linux only
_NETWORK = re.compile(
    r"nfs\d?|cifs|smb\w*|9p|afs|ceph|lustre|gpfs|beegfs|panfs|glusterfs|gfs2|ocfs2|davfs|wekafs"
    r"|fuse\.(sshfs|glusterfs|ceph.*|rclone|s3fs|gcsfuse|juicefs|gvfsd-fuse)"
)


def network_warning(folder: Path) -> str | None:
    """What to tell the user if journals are kept in this folder, and it is on the network."""
    try:
        lines = MOUNTS.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return None
    place, kinds = folder.resolve(), {}
    for _, point, kind, *_ in (line.split(" ") for line in lines):  # a later mount hides an earlier
        kinds[Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point))] = kind
    kind = next((kinds[path] for path in (place, *place.parents) if path in kinds), "")
    if not _NETWORK.fullmatch(kind):
        return None
    return (
        f"{folder} is on a network file system ({kind}). A journal there can be damaged if the "
        "link fails or another host opens it; a local disk is safer"
    )
