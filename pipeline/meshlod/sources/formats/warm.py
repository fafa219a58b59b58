"""Runs the readers' compiled loops on tiny inputs, so that they are compiled before any work."""

import numpy as np

from meshlod.parsing.decimals import parse_decimals
from meshlod.parsing.tokens import Tokens
from meshlod.sources.volumes.precomputed.segmentation import SegmentationChunk


def warm_segmentation() -> None:
    words = np.array([1, 2, 2, 7, 0], "<u4").tobytes()
    for dtype in ("<u4", "<u8"):
        SegmentationChunk("", words, (1, 1, 1), (1, 1, 1), np.dtype(dtype))[(slice(0, 1),) * 3]


def warm_decimals() -> None:
    tokens = Tokens(b"1.5")
    parse_decimals(tokens.characters, tokens.starts[np.zeros(1, int)], np.empty(1))
