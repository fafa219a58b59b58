"""Run the checks of `meshlod.verify` over a whole dataset, on local workers."""

DEFAULT_ORIGIN = "https://neuroglancer-demo.appspot.com"
