"""Look at a published dataset, in this process."""

from meshlod import open_dataset
from meshlod.verify.folder import check_folder
from meshlod.verify.segment import check_segment


def assert_verifies(location, planted=()):
    """`planted` names files that a test has put there, which verify rightly calls stray."""
    dataset = open_dataset(location)
    ids, findings = check_folder(dataset)
    findings += [finding for segment in ids for finding in check_segment(dataset, segment).findings]
    faults = [finding for finding in findings if not finding.warning]
    faults = [f for f in faults if not (f.check == "stray-file" and set(f.message.split()) & set(planted))]
    assert not faults, faults


def segment_bytes(location):
    """Each segment's manifest and fragments, wherever they lie."""
    dataset, found = open_dataset(location), {}
    for segment in dataset.ids():
        stored = dataset.stored(segment)
        levels = [list(stored.fragments(lod)) for lod in range(stored.manifest.levels)]
        found[segment] = stored.manifest.to_bytes(), levels
    return found
